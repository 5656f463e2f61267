//! Giving OpenSSL certificates and keys. No message quotes a file, since `CONFIG SET` can name any.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use openssl::dh::Dh;
use openssl::error::ErrorStack;
use openssl::pkey::PKey;
use openssl::ssl::SslContextBuilder;
use tenon_core::config::{AnySetting, FilePath, Refusal, Setting, Settings, Text, builtin};

use super::{ffi, reason, settings};

/// Many times the size of all public authorities together.
const MAX_SIZE: u64 = 16 << 20;

/// The settings that name a certificate and its key.
pub(super) struct Identity {
    chain: &'static Setting<FilePath>,
    key: &'static Setting<FilePath>,
    passphrase: &'static Setting<Text>,
}

pub(super) const SERVER: Identity =
    Identity { chain: &settings::CERT_FILE, key: &settings::KEY_FILE, passphrase: &settings::KEY_FILE_PASS };
pub(super) const CLIENT: Identity = Identity {
    chain: &settings::CLIENT_CERT_FILE,
    key: &settings::CLIENT_KEY_FILE,
    passphrase: &settings::CLIENT_KEY_FILE_PASS,
};

impl Identity {
    pub(super) fn is_named(&self, settings: &Settings) -> bool {
        path(settings, self.chain).or(path(settings, self.key)).is_some()
    }

    pub(super) fn load(&self, settings: &Settings, context: &mut SslContextBuilder) -> Result<(), Refusal> {
        load(settings, self.chain, |path| {
            context
                .set_certificate_chain_file(plain(path)?)
                .map_err(because("it holds no usable certificate"))
        })?;
        load(settings, self.key, |path| {
            let (passphrase, mut is_encrypted) = (settings.get(self.passphrase), false);
            let key = PKey::private_key_from_pem_callback(&read(path)?, |room| {
                is_encrypted = true;
                Ok(room.iter_mut().zip(passphrase).map(|(place, &byte)| *place = byte).count())
            });
            let key = key.map_err(because(match is_encrypted {
                true => "its key is encrypted, and the passphrase is missing or wrong",
                false => "it holds no private key",
            }))?;
            let paired = context.set_private_key(&key).and_then(|()| context.check_private_key());
            paired.map_err(because("it is not the key of the certificate; to change both, set both at once"))
        })
    }
}

/// Loads the trusted authorities. There must be some if they are `needed_for` anyone's certificates.
pub(super) fn trust(
    settings: &Settings,
    context: &mut SslContextBuilder,
    needed_for: Option<&str>,
) -> Result<(), Refusal> {
    let [file, folder] =
        [&settings::CA_CERT_FILE, &settings::CA_CERT_DIR].map(|it| path(settings, it).is_some());
    if let Some(whom) = needed_for.filter(|_| !file && !folder) {
        let reason =
            format!("tls-ca-cert-file or tls-ca-cert-dir must be set, to check the certificates of {whom}");
        return Err(Refusal { setting: &settings::CA_CERT_FILE, reason });
    }
    if file {
        load(settings, &settings::CA_CERT_FILE, |path| {
            context.set_ca_file(plain(path)?).map_err(because("it holds no usable certificate"))
        })?;
    }
    if folder {
        load(settings, &settings::CA_CERT_DIR, |path| {
            context
                .load_verify_locations(None, Some(path))
                .map_err(because("it is no folder of certificates"))
        })?;
    }
    Ok(())
}

pub(super) fn load_dh_parameters(
    settings: &Settings,
    context: &mut SslContextBuilder,
) -> Result<(), Refusal> {
    if path(settings, &settings::DH_PARAMS_FILE).is_none() {
        ffi::choose_dh_parameters(context);
        return Ok(());
    }
    load(settings, &settings::DH_PARAMS_FILE, |path| {
        let loaded = Dh::params_from_pem(&read(path)?).and_then(|parameters| context.set_tmp_dh(&parameters));
        loaded.map_err(because("it holds no usable parameters"))
    })
}

/// For each file, what changes when it is written or replaced.
pub(super) type Versions = Vec<Option<(u64, u64, i64, i64)>>;

pub(super) fn versions(settings: &Settings) -> Versions {
    let others = [&settings::CA_CERT_FILE, &settings::CA_CERT_DIR, &settings::DH_PARAMS_FILE];
    let version = |setting| {
        let file = fs::metadata(path(settings, setting)?).ok()?;
        Some((file.ino(), file.size(), file.ctime(), file.ctime_nsec()))
    };
    [SERVER.chain, SERVER.key, CLIENT.chain, CLIENT.key].into_iter().chain(others).map(version).collect()
}

fn path(settings: &Settings, setting: &Setting<FilePath>) -> Option<PathBuf> {
    let path = settings.get(setting);
    (!path.as_os_str().is_empty()).then(|| settings.get(&builtin::DIR).join(path))
}

/// Has `read` take the path that a setting must name, and blames the setting for its failure.
fn load(
    settings: &Settings,
    setting: &'static Setting<FilePath>,
    read: impl FnOnce(&Path) -> Result<(), String>,
) -> Result<(), Refusal> {
    let name = setting.directive().name;
    let outcome = match path(settings, setting) {
        // The crate panics on any other.
        Some(path) if path.to_str().is_none() => Err(format!("the path of {name} must be UTF-8")),
        Some(path) => read(&path).map_err(|reason| format!("can't use {path:?} as {name}: {reason}")),
        None => Err(format!("{name} must be set for TLS")),
    };
    outcome.map_err(|reason| Refusal { setting, reason })
}

/// The event loop waits for the file, so a pipe or a device is refused.
fn plain(path: &Path) -> Result<&Path, String> {
    let metadata = fs::metadata(path).map_err(|error| error.to_string())?;
    if !metadata.is_file() || metadata.len() > MAX_SIZE {
        return Err(format!("it is not a plain file of at most {} MiB", MAX_SIZE >> 20));
    }
    fs::File::open(path).map(|_| path).map_err(|error| error.to_string())
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    fs::read(plain(path)?).map_err(|error| error.to_string())
}

fn because(problem: &'static str) -> impl Fn(ErrorStack) -> String {
    move |errors| format!("{problem} ({})", reason(&errors))
}
