//! Object stores and web servers as a store of files and folders. A path that is no URL is one of this machine.
//!
//! A folder is listed once with all below it, and later questions are answered from that.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::OsString;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use futures::TryStreamExt;
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectMeta, ObjectStore};
use url::Url;

use super::clients::{connect, refusal};
use super::ranges::{Network, Object, Reader, locked, version_of};
use super::{Contents, Entry, EntryKind, Local, REQUESTS, Store};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::input::{Input, is_on_web, is_url, url_parts};
use crate::runtime::pool;

pub struct Remote {
    network: Arc<Network>,
    options: BTreeMap<String, String>,
    signed: BTreeMap<PathBuf, String>,
    /// By the URL that each was made for.
    clients: Mutex<HashMap<String, Arc<dyn ObjectStore>>>,
    known: Mutex<Known>,
}

/// What has been found out. Each path is a URL without a slash at its end.
#[derive(Default)]
struct Known {
    objects: BTreeMap<String, Arc<Object>>,
    /// The paths that were listed in full, so that `objects` has every object at and below them.
    surveyed: BTreeSet<String>,
}

/// Where a client finds a path.
struct Location {
    client: Arc<dyn ObjectStore>,
    /// The URL that the client's keys start from.
    root: String,
    key: Key,
}

fn name_of(path: &Path) -> String {
    path.to_string_lossy().trim_end_matches('/').to_owned()
}

impl Known {
    fn covers(&self, name: &str) -> bool {
        Path::new(name).ancestors().any(|above| self.surveyed.contains(&*above.to_string_lossy()))
    }

    /// The paths of the objects below `folder`, relative to it.
    fn below(&self, folder: &str) -> impl Iterator<Item = &str> {
        let start = format!("{folder}/");
        self.objects.range(start.clone()..).map_while(move |(name, _)| name.strip_prefix(&start))
    }
}

impl Remote {
    pub fn new(input: &Input, context: &Context<'_>) -> Result<Self> {
        Ok(Self {
            network: Arc::new(Network::new(context.folder.root(), context.monitor)?),
            options: context.options.machine.storage_options.clone(),
            signed: input.signed.clone(),
            clients: Mutex::default(),
            known: Mutex::default(),
        })
    }

    fn locate(&self, name: &str) -> Result<Location> {
        let path = Path::new(name);
        let (scheme, host, key) = url_parts(path)
            .filter(|(_, host, _)| !host.is_empty())
            .ok_or_else(|| Error::input(name, "names no bucket"))?;
        let root = format!("{scheme}://{host}");
        let (url, key) = match self.signed.get(path) {
            Some(whole) if is_on_web(path) => (whole, Ok(Key::default())),
            Some(_) => {
                return Err(Error::input(name, "takes its credentials from the environment, and not from the URL"));
            }
            None if is_on_web(path) => (&root, Key::from_url_path(key)),
            None => (&root, Key::parse(key)),
        };
        let key = key.map_err(|cause| Error::input(name, format!("is no valid key: {cause}")))?;
        let mut clients = locked(&self.clients);
        if !clients.contains_key(url) {
            clients.insert(url.clone(), connect(url, name, &self.options)?);
        }
        Ok(Location { client: clients[url].clone(), root, key })
    }

    /// The objects at and below `name`, each with its path.
    fn survey(&self, name: &str) -> Result<Vec<(String, Object)>> {
        let Location { client, root, key } = self.locate(name)?;
        let is_web = is_on_web(Path::new(name));
        let may_be_object = is_web || !key.as_ref().is_empty();
        let found =
            may_be_object.then(|| self.network.run(look_at(client.clone(), key.clone(), is_web))).transpose()?;
        let object =
            |name: String, meta, has_ranges| (name.clone(), Object::new(name, client.clone(), meta, has_ranges));
        let (mut objects, mut fault) = (Vec::new(), None);
        match found {
            // An empty object may only mark a folder.
            Some(Ok((meta, has_ranges))) if meta.size > 0 => {
                return Ok(vec![object(name.to_owned(), meta, has_ranges)]);
            }
            Some(Ok((meta, has_ranges))) => objects.push(object(name.to_owned(), meta, has_ranges)),
            None | Some(Err(object_store::Error::NotFound { .. })) => {}
            Some(Err(cause @ object_store::Error::PermissionDenied { .. })) => fault = Some(cause),
            Some(Err(cause)) => return Err(refusal(name, &cause)),
        }
        let own_client = client.clone();
        match self.network.run(async move { own_client.list(Some(&key)).try_collect::<Vec<ObjectMeta>>().await })? {
            Ok(all) => {
                objects.extend(all.into_iter().map(|meta| object(format!("{root}/{}", meta.location), meta, true)))
            }
            // Few web servers can list.
            Err(_) if is_web => {}
            Err(cause) => fault = Some(cause),
        }
        fault.filter(|_| objects.is_empty()).map_or(Ok(objects), |cause| Err(refusal(name, &cause)))
    }

    /// Makes sure that all at and below `name` is known.
    fn learn(&self, name: &str) -> io::Result<()> {
        if !locked(&self.known).covers(name) {
            let objects = self.survey(name).map_err(io::Error::other)?;
            let mut known = locked(&self.known);
            for (name, object) in objects {
                known.objects.entry(name).or_insert_with(|| object.into());
            }
            known.surveyed.insert(name.to_owned());
        }
        Ok(())
    }

    fn object(&self, name: &str) -> io::Result<Arc<Object>> {
        self.learn(name)?;
        locked(&self.known).objects.get(name).cloned().ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}

/// What the server says of one object, and whether it serves ranges. A signed URL allows no HEAD.
async fn look_at(client: Arc<dyn ObjectStore>, key: Key, is_web: bool) -> object_store::Result<(ObjectMeta, bool)> {
    let options = GetOptions { head: !is_web, range: is_web.then(|| (0..1).into()), ..GetOptions::default() };
    match client.get_opts(&key, options).await {
        Err(object_store::Error::NotSupported { .. }) => {
            Ok((client.get_opts(&key, GetOptions::default()).await?.meta, false))
        }
        reply => Ok((reply?.meta, true)),
    }
}

impl Store for Remote {
    fn entry(&self, path: &Path) -> io::Result<Entry> {
        if !is_url(path) {
            return Local.entry(path);
        }
        let name = name_of(path);
        self.learn(&name)?;
        // No device has so high a number.
        let id = u128::MAX - u128::from(BuildHasherDefault::<DefaultHasher>::default().hash_one(&name));
        if locked(&self.known).below(&name).next().is_some() {
            return Ok(Entry { kind: EntryKind::Folder, id, bytes: 0, version: String::new() });
        }
        let meta = &self.object(&name)?.meta;
        Ok(Entry { kind: EntryKind::File, id, bytes: meta.size, version: version_of(meta) })
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<OsString>> {
        if !is_url(folder) {
            return Local.list(folder);
        }
        let name = name_of(folder);
        if !locked(&self.known).covers(&name) {
            // It is not the input, and may have any number of objects further down.
            let Location { client, key, .. } = self.locate(&name).map_err(io::Error::other)?;
            let listed = self.network.run(async move { client.list_with_delimiter(Some(&key)).await });
            let listed =
                listed.and_then(|own| own.map_err(|cause| refusal(&name, &cause))).map_err(io::Error::other)?;
            let keys = listed.objects.into_iter().map(|meta| meta.location).chain(listed.common_prefixes);
            return Ok(keys.filter_map(|key| key.filename().map(OsString::from)).collect());
        }
        let known = locked(&self.known);
        let names: BTreeSet<&str> = known.below(&name).filter_map(|rest| rest.split('/').next()).collect();
        Ok(names.into_iter().map(OsString::from).collect())
    }

    fn matches(&self, pattern: &glob::Pattern) -> io::Result<Vec<PathBuf>> {
        let literal = pattern.as_str().split(['*', '?', '[']).next().unwrap_or_default();
        let Some((folder, _)) = literal.rsplit_once('/').filter(|_| is_url(Path::new(literal))) else {
            return Local.matches(pattern);
        };
        self.learn(folder)?;
        let options = glob::MatchOptions { require_literal_separator: true, ..glob::MatchOptions::new() };
        let paths: Vec<PathBuf> =
            locked(&self.known).below(folder).map(|rest| format!("{folder}/{rest}").into()).collect();
        let with_folders =
            paths.iter().flat_map(|path| path.ancestors().take_while(|above| above.as_os_str() != folder));
        let found: BTreeSet<&Path> = with_folders.filter(|path| pattern.matches_path_with(path, options)).collect();
        Ok(found.into_iter().map(Path::to_owned).collect())
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        if is_url(path) { Ok(name_of(path).into()) } else { Local.resolve(path) }
    }

    fn open(&self, file: &Path) -> io::Result<Arc<dyn Contents>> {
        if !is_url(file) {
            return Local.open(file);
        }
        Ok(Arc::new(Reader::new(self.object(&name_of(file))?, self.network.clone())))
    }

    fn refresh(&self) -> Result<()> {
        let known = locked(&self.known);
        let has_objects = |name: &&String| known.objects.contains_key(*name) || known.below(name).next().is_some();
        let names: Vec<String> = known.surveyed.iter().filter(has_objects).cloned().collect();
        drop(known);
        let now = pool::map(REQUESTS, names.iter(), |name| self.survey(name))?;
        let now: HashMap<String, Object> = now.into_iter().flatten().collect();
        let state_of = |object: &Object| (object.meta.size, version_of(&object.meta));
        locked(&self.known)
            .objects
            .retain(|name, then| now.get(name).is_some_and(|now| state_of(now) == state_of(then)));
        Ok(())
    }

    fn client_for(&self, folder: &Path) -> Result<Option<(Arc<dyn ObjectStore>, Url)>> {
        if !is_url(folder) {
            return Ok(None);
        }
        let name = name_of(folder);
        let Location { root, key, .. } = self.locate(&name)?;
        let mut url = Url::parse(&root).map_err(|cause| Error::input(&name, cause))?;
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(key.parts()).push("");
        }
        Ok(Some((connect(&root, &name, &self.options)?, url)))
    }
}
