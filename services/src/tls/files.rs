//! Reading certificates and keys. No message quotes a file, since `CONFIG SET` can name any.

use std::fs;
use std::path::{Path, PathBuf};

use pkcs8::{EncryptedPrivateKeyInfoRef, SecretDocument};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer};
use rustls::sign::CertifiedKey;
use tenon_core::config::{AnySetting, FilePath, Refusal, Setting, Settings, Text, builtin};

use super::authorities::{Authorities, Authority};
use super::settings;

/// Many times the size of all public authorities together.
const MAX_SIZE: u64 = 16 << 20;
const ENCRYPTED_BEGIN: &str = "-----BEGIN ENCRYPTED PRIVATE KEY-----";
const ENCRYPTED_END: &str = "-----END ENCRYPTED PRIVATE KEY-----";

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

    pub(super) fn load(
        &self,
        settings: &Settings,
        provider: &CryptoProvider,
    ) -> Result<CertifiedKey, Refusal> {
        let (chain, certified) = load(settings, self.chain, |path| {
            let mut chain = certificates(path)?;
            // OpenSSL completes a lone certificate so, and set-ups that were made for Redis rely on it.
            if let ([own], Ok(trusted)) = (&chain[..], authorities(settings, "")) {
                chain.extend(trusted.above(own));
            }
            // Unlike rustls's own check, this reads version 1 too, which many clients accept.
            let own = webpki::anchor_from_trusted_cert(&chain[0]).or(Err(MALFORMED))?;
            let certified = own.subject_public_key_info.to_vec();
            Ok((chain, certified))
        })?;
        load(settings, self.key, |path| {
            let key = private_key(&read(path)?, settings.get(self.passphrase))?;
            let key = provider.key_provider.load_private_key(key).or(Err(UNSUPPORTED_KEY))?;
            // The certificate's copy lacks the outer tag and length.
            if !key.public_key().is_some_and(|public| public.ends_with(&certified)) {
                return Err("it is not the key of the certificate; to change both, set both at once".into());
            }
            Ok(CertifiedKey::new(chain, key))
        })
    }
}

const MALFORMED: &str = "it holds a malformed certificate";
const UNSUPPORTED_KEY: &str =
    "its key is none of RSA with 2048 to 4096 bits, ECDSA on P-256 or P-384, and Ed25519";

/// The trusted authorities, of which there must be some to check the certificates of `whom`.
pub(super) fn authorities(settings: &Settings, whom: &str) -> Result<Authorities, Refusal> {
    let mut store = Vec::new();
    let mut trust = |path: &Path| {
        let found: Option<Vec<_>> = certificates(path)?.into_iter().map(Authority::parse).collect();
        store.extend(found.ok_or(MALFORMED)?);
        Ok(())
    };
    if path(settings, &settings::CA_CERT_FILE).is_some() {
        load(settings, &settings::CA_CERT_FILE, &mut trust)?;
    }
    if path(settings, &settings::CA_CERT_DIR).is_some() {
        load(settings, &settings::CA_CERT_DIR, |folder| {
            let trust = |file: &PathBuf| trust(file).map_err(|reason| format!("{file:?}: {reason}"));
            hashed_files(folder)?.iter().try_for_each(trust)
        })?;
    }
    if store.is_empty() {
        let reason =
            format!("tls-ca-cert-file or tls-ca-cert-dir must be set, to check the certificates of {whom}");
        return Err(Refusal { setting: &settings::CA_CERT_FILE, reason });
    }
    Ok(Authorities(store))
}

/// OpenSSL looks only at names such as `5ad8a5d6.0`, so other certificates may lie there without being trusted.
fn hashed_files(folder: &Path) -> Result<Vec<PathBuf>, String> {
    let is_hashed = |name: &str| {
        name.split_once('.').is_some_and(|(hash, number)| {
            hash.len() == 8 && u32::from_str_radix(hash, 16).is_ok() && number.parse::<u32>().is_ok()
        })
    };
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let entries = entries.map_err(|error| error.to_string())?.into_iter();
    let hashed = entries.filter(|entry| entry.file_name().to_str().is_some_and(is_hashed));
    let files: Vec<_> = hashed.map(|entry| entry.path()).filter(|file| file.exists()).collect();
    if files.is_empty() {
        Err("no file in it has a hashed name; run openssl rehash on it".into())
    } else {
        Ok(files)
    }
}

fn path(settings: &Settings, setting: &Setting<FilePath>) -> Option<PathBuf> {
    let path = settings.get(setting);
    (!path.as_os_str().is_empty()).then(|| settings.get(&builtin::DIR).join(path))
}

/// Has `read` take the path that a setting must name, and blames the setting for its failure.
fn load<T>(
    settings: &Settings,
    setting: &'static Setting<FilePath>,
    read: impl FnOnce(&Path) -> Result<T, String>,
) -> Result<T, Refusal> {
    let name = setting.directive().name;
    let outcome = match path(settings, setting) {
        Some(path) => read(&path).map_err(|reason| format!("can't use {path:?} as {name}: {reason}")),
        None => Err(format!("{name} must be set for TLS")),
    };
    outcome.map_err(|reason| Refusal { setting, reason })
}

/// The event loop waits for this, so a pipe or a device is refused.
fn read(path: &Path) -> Result<Vec<u8>, String> {
    let metadata = fs::metadata(path).map_err(|error| error.to_string())?;
    if !metadata.is_file() || metadata.len() > MAX_SIZE {
        return Err(format!("it is not a plain file of at most {} MiB", MAX_SIZE >> 20));
    }
    fs::read(path).map_err(|error| error.to_string())
}

/// At least one certificate.
fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let found: Vec<_> =
        CertificateDer::pem_slice_iter(&read(path)?).collect::<Result<_, _>>().or(Err(MALFORMED))?;
    if found.is_empty() { Err("it holds no certificate in PEM".into()) } else { Ok(found) }
}

fn private_key(file: &[u8], passphrase: &[u8]) -> Result<PrivateKeyDer<'static>, &'static str> {
    let text = String::from_utf8_lossy(file);
    if text.contains("Proc-Type: 4,ENCRYPTED") {
        return Err(
            "its key is encrypted in OpenSSL's old way; convert it with openssl pkcs8 -topk8 -v2 aes256",
        );
    }
    let section = text.find(ENCRYPTED_BEGIN).map(|start| &text[start..]);
    let Some(section) = section.and_then(|section| section.split_inclusive(ENCRYPTED_END).next()) else {
        return PrivateKeyDer::from_pem_slice(file).or(Err("it holds no private key in PEM"));
    };
    let (_, sealed) = SecretDocument::from_pem(section).or(Err("it holds a malformed key"))?;
    let sealed = EncryptedPrivateKeyInfoRef::try_from(sealed.as_bytes())
        .or(Err("its key is encrypted in an unknown way; convert it with openssl pkcs8 -topk8 -v2 aes256"))?;
    let key =
        sealed.decrypt(passphrase).or(Err("its key is encrypted, and the passphrase is missing or wrong"))?;
    Ok(PrivatePkcs8KeyDer::from(key.as_bytes().to_vec()).into())
}
