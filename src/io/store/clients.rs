//! Clients of S3, GCS, Azure and web servers, and their errors in words that give no secret away.

use std::collections::BTreeMap;
use std::error::Error as StdError;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::http::HttpBuilder;
use object_store::{BackoffConfig, ObjectStore, RetryConfig};

use crate::runtime::error::{Error, ErrorKind, Result};
use crate::runtime::setting::STORAGE_OPTIONS;

/// With these, a fault that lasts is reported within about ten seconds.
const RETRIES: usize = 8;
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
/// Plain HTTP is used only for an endpoint that the user has named so.
const DEFAULTS: [(&str, &str); 2] = [("allow_http", "true"), ("timeout", "600s")];
/// What fsspec and pandas call some options.
const SYNONYMS: [(&str, &str); 3] =
    [("key", "access_key_id"), ("secret", "secret_access_key"), ("anon", "skip_signature")];
/// A client that has found no credentials asks for them there.
const METADATA_HOSTS: [&str; 2] = ["169.254.169.254", "metadata.google.internal"];

/// The client for the bucket or the server at `url`, which messages call `name`.
pub fn connect(url: &str, name: &str, options: &BTreeMap<String, String>) -> Result<Arc<dyn ObjectStore>> {
    let backoff = BackoffConfig { max_backoff: LONGEST_PAUSE, ..BackoffConfig::default() };
    let retry = RetryConfig { max_retries: RETRIES, backoff, ..RetryConfig::default() };
    let given = options.iter().map(|(key, value)| (key.as_str(), value.as_str()));
    // The builders have these methods in common, and no trait.
    macro_rules! build {
        ($builder:expr) => {{
            let mut builder = $builder.with_url(url).with_retry(retry);
            for (key, value) in DEFAULTS.into_iter().chain(given) {
                let own_key = SYNONYMS.iter().find(|(other, _)| *other == key).map_or(key, |(_, own)| own);
                let unknown =
                    |_| Error::setting(STORAGE_OPTIONS, format!("has {key:?}, which is no option for {name}"));
                builder = builder.with_config(own_key.to_lowercase().parse().map_err(unknown)?, value);
            }
            Ok(Arc::new(builder.build().map_err(|cause| refusal(name, &cause))?))
        }};
    }
    match url.split(':').next().unwrap_or_default().to_lowercase().as_str() {
        "s3" | "s3a" => build!(AmazonS3Builder::from_env()),
        "gs" => build!(GoogleCloudStorageBuilder::from_env()),
        "az" | "azure" | "abfs" | "abfss" => build!(MicrosoftAzureBuilder::from_env()),
        "http" | "https" => build!(HttpBuilder::new()),
        other => Err(Error::input(name, format!("{other}:// is not known; s3://, gs://, az:// and https:// are"))),
    }
}

/// The error for the object `name`. The store's own would quote signed URLs, and replies that echo a key.
pub fn refusal(name: impl Display, cause: &object_store::Error) -> Error {
    if matches!(cause, object_store::Error::Precondition { .. }) {
        return Error::input(name, "was changed or replaced during the run").with_kind(ErrorKind::Changed);
    }
    let causes = std::iter::successors(Some(cause as &dyn StdError), |&cause| cause.source());
    let texts: Vec<String> = causes.map(ToString::to_string).collect();
    let after = |mark: &str| texts.iter().find_map(|text| Some(text.split_once(mark)?.1));
    let problem = if METADATA_HOSTS.iter().any(|host| after(host).is_some()) {
        "no credentials were found; set the store's usual variables, such as AWS_ACCESS_KEY_ID".to_owned()
    } else if let Some(status) = after("status code: ").and_then(|rest| rest.split(':').next()) {
        let code =
            after("<Code>").and_then(|rest| rest.split('<').next()).map_or(String::new(), |code| format!(" ({code})"));
        let advice = match status.as_bytes() {
            [b'4', b'0', b'1' | b'3', ..] => "; check the credentials, and that they allow listing and reading",
            [b'5', ..] | [b'4', b'2', b'9', ..] => ", also when it was asked again",
            _ => "",
        };
        format!("the server answered {status}{code}{advice}")
    } else {
        // A value that is quoted may be a key that could not be parsed.
        let words = texts[texts.len() - 1].split_whitespace().take_while(|word| !word.contains(['"', '<', '{']));
        words.filter(|word| !word.contains("://")).collect::<Vec<_>>().join(" ")
    };
    Error::input(name, format!("cannot be read: {problem}")).with_kind(ErrorKind::Unreadable)
}
