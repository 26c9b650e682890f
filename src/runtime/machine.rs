//! What this job may use of the machine: processors, memory and the kind of file system.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

/// The threads that this process may run: its affinity, cut to its cgroup's quota.
pub fn available_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The tightest memory limit on the way from this process's cgroups up to their roots.
pub fn memory_limit() -> Option<u64> {
    memory_limit_under(Path::new("/"))
}

/// Reads cgroups of both versions from the file tree at `root`.
fn memory_limit_under(root: &Path) -> Option<u64> {
    /// Version 1 spells "no limit" as a number near 2⁶³, and version 2 as "max".
    const NO_LIMIT: u64 = 1 << 60;
    let mut limits = Vec::new();
    for folder in cgroup_folders(root) {
        for name in ["memory.max", "memory.high", "memory.limit_in_bytes"] {
            let text = fs::read_to_string(folder.join(name)).unwrap_or_default();
            limits.extend(text.trim().parse::<u64>());
        }
    }
    limits.into_iter().filter(|&limit| limit < NO_LIMIT).min()
}

/// The folder of each cgroup that holds this process, and of all their ancestors.
fn cgroup_folders(root: &Path) -> Vec<PathBuf> {
    let read = |name: &str| fs::read_to_string(root.join(name)).unwrap_or_default();
    let groups = read("proc/self/cgroup");
    let mounts = read("proc/self/mountinfo");
    let mut folders = Vec::new();
    for mount in mounts.lines() {
        let fields: Vec<&str> = mount.split(' ').collect();
        let [_, _, _, mounted_group, mount_point, .., kind, _, options] = fields[..] else { continue };
        for group in groups.lines() {
            let [_, controllers, path] = group.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
            let is_mounted_here = match kind {
                "cgroup2" => controllers.is_empty(),
                "cgroup" => controllers.split(',').any(|name| options.split(',').any(|option| option == name)),
                _ => false,
            };
            if is_mounted_here {
                let below = Path::new(path).strip_prefix(mounted_group).unwrap_or(Path::new(""));
                let top = root.join(mount_point.trim_start_matches('/'));
                folders.extend(below.ancestors().map(|part| top.join(part)));
            }
        }
    }
    folders
}

fn status_bytes(key: &str) -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(key))?;
    let kibibytes: u64 = line.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes * 1024)
}

/// The memory that this process has resident now, where the system tells.
pub fn resident_bytes() -> Option<u64> {
    status_bytes("VmRSS:")
}

/// The most memory that this process has had resident, where the system tells.
pub fn peak_resident_bytes() -> Option<u64> {
    status_bytes("VmHWM:")
}

/// Whether a page fault on `file` would cross a network, where reads do better than maps.
pub fn is_remote(file: &File) -> bool {
    file_system_type(file).is_some_and(is_remote_type)
}

/// Whether `file` keeps its inode number from one mount to the next. FUSE, SMB and 9P may make them up.
pub fn has_lasting_inodes(file: &File) -> bool {
    file_system_type(file).map_or(!cfg!(target_os = "linux"), |magic| !WITHOUT_LASTING_INODES.contains(&magic))
}

/// The magic number of the file system, which only Linux has.
#[cfg(target_os = "linux")]
fn file_system_type(file: &File) -> Option<u32> {
    rustix::fs::fstatfs(file).ok().map(|system| system.f_type as u32)
}

#[cfg(not(target_os = "linux"))]
fn file_system_type(_file: &File) -> Option<u32> {
    None
}

const WITHOUT_LASTING_INODES: [u32; 6] = [
    0x6573_5546, // FUSE
    0xFF53_4D42, // CIFS
    0xFE53_4D42, // SMB2
    0x0102_1997, // 9P
    0x4D44,      // FAT
    0x2011_BAB0, // exFAT
];

fn is_remote_type(magic: u32) -> bool {
    [
        0x6969,      // NFS
        0x0BD0_0BD0, // Lustre
        0x4750_4653, // GPFS
        0x1983_0326, // BeeGFS
        0x00C3_6400, // Ceph
        0xAAD7_AAEA, // PanFS
        0xFF53_4D42, // CIFS
        0xFE53_4D42, // SMB2
        0x6573_5546, // FUSE, as under s3fs and sshfs
        0x0102_1997, // 9P
        0x5346_414F, // AFS
    ]
    .contains(&magic)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        memory_limit_under(root.path())
    }

    #[test]
    fn version_2_limits_are_found_on_a_parent() {
        let found = limit(&[
            ("proc/self/cgroup", "0::/job/step\n"),
            ("proc/self/mountinfo", "30 20 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw\n"),
            ("cg/job/memory.max", "500000000\n"),
            ("cg/job/step/memory.max", "max\n"),
        ]);
        assert_eq!(found, Some(500_000_000));
    }

    #[test]
    fn version_1_limits_are_found_on_a_parent() {
        let found = limit(&[
            ("proc/self/cgroup", "4:memory:/slurm/job/step\n2:cpu,cpuacct:/job\n"),
            (
                "proc/self/mountinfo",
                "1 0 0:1 /slurm /m rw - cgroup cgroup rw,memory\n2 0 0:2 / /c rw - cgroup cgroup rw,cpu,cpuacct\n",
            ),
            ("m/job/memory.limit_in_bytes", "300000000\n"),
            ("m/job/step/memory.limit_in_bytes", "9223372036854771712\n"),
        ]);
        assert_eq!(found, Some(300_000_000));
    }

    #[test]
    fn no_cgroup_means_no_limit() {
        assert_eq!(limit(&[]), None);
    }

    #[test]
    fn network_file_systems_are_told_from_local_ones() {
        assert!(is_remote_type(0x6969) && is_remote_type(0x0BD0_0BD0));
        assert!(!is_remote_type(0xEF53));
    }
}
