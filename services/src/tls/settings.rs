//! The settings of TLS.

use tenon_core::config::{AnySetting, Choice, Count, FilePath, INT_MAX, Setting, Switch, Text};

/// Whether a client must show a certificate.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Demand {
    Required,
    Optional,
    None,
}

/// Which part of a client's certificate names its user.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Naming {
    CommonName,
    Uri,
    None,
}

pub(super) static PORT: Setting<Count> =
    Setting::new("tls-port", Count(0, 65535), "0").doc("The port for clients that speak TLS. 0 means none.");
pub(super) static CERT_FILE: Setting<FilePath> = Setting::new("tls-cert-file", FilePath, "")
    .doc("The server's certificate and any intermediate ones, in PEM, within dir.");
pub(super) static KEY_FILE: Setting<FilePath> =
    Setting::new("tls-key-file", FilePath, "").doc("That certificate's private key.");
pub(super) static KEY_FILE_PASS: Setting<Text> =
    Setting::new("tls-key-file-pass", Text, "").secret().doc("That key's passphrase, if it is encrypted.");
pub(super) static CLIENT_CERT_FILE: Setting<FilePath> = Setting::new("tls-client-cert-file", FilePath, "")
    .doc("The certificate that the server shows to other servers. Empty means tls-cert-file.");
pub(super) static CLIENT_KEY_FILE: Setting<FilePath> =
    Setting::new("tls-client-key-file", FilePath, "").doc("That certificate's private key.");
pub(super) static CLIENT_KEY_FILE_PASS: Setting<Text> = Setting::new("tls-client-key-file-pass", Text, "")
    .secret()
    .doc("That key's passphrase, if it is encrypted.");
pub(super) static CA_CERT_FILE: Setting<FilePath> = Setting::new("tls-ca-cert-file", FilePath, "")
    .doc("The authorities whose certificates are trusted, from clients and from other servers.");
pub(super) static CA_CERT_DIR: Setting<FilePath> = Setting::new("tls-ca-cert-dir", FilePath, "")
    .doc("A folder of more such authorities, under the names that openssl rehash gives them.");
const DEMANDS: Choice<Demand> =
    Choice(&[("no", Demand::None), ("yes", Demand::Required), ("optional", Demand::Optional)]);
pub(super) static AUTH_CLIENTS: Setting<Choice<Demand>> = Setting::new("tls-auth-clients", DEMANDS, "yes")
    .doc(
        "Whether clients must show a certificate: true, false, or \"optional\" to check any that they show.",
    );
const NAMINGS: Choice<Naming> =
    Choice(&[("CN", Naming::CommonName), ("URI", Naming::Uri), ("off", Naming::None)]);
pub(super) static AUTH_CLIENTS_USER: Setting<Choice<Naming>> = Setting::new("tls-auth-clients-user", NAMINGS, "off")
    .doc("Logs a client in as the user that its certificate names: by its CN, by a URI among its other names, or off.");
pub(super) static AUTO_RELOAD_INTERVAL: Setting<Count> =
    Setting::new("tls-auto-reload-interval", Count(0, INT_MAX), "0").doc(
        "Seconds between two looks at the files, which are read again if they have changed. 0 never looks.",
    );
pub(super) static REPLICATION: Setting<Switch> = Setting::new("tls-replication", Switch, "no")
    .doc("Has a replica speak TLS to its primary, and announce tls-port.");
pub(super) static CLUSTER: Setting<Switch> =
    Setting::new("tls-cluster", Switch, "no").doc("Has a cluster's bus and MIGRATE speak TLS.");
pub(super) static PROTOCOLS: Setting<Text> = Setting::new("tls-protocols", Text, "")
    .doc("The versions that are allowed, from TLSv1 to TLSv1.3. Empty means TLSv1.2 and TLSv1.3.");
pub(super) static CIPHERS: Setting<Text> = Setting::new("tls-ciphers", Text, "")
    .doc("The ciphers of TLS 1.2 that are allowed, in OpenSSL's notation. Empty means its default.");
pub(super) static CIPHERSUITES: Setting<Text> = Setting::new("tls-ciphersuites", Text, "")
    .doc("The ciphers of TLS 1.3 that are allowed, with colons between them. Empty means OpenSSL's default.");
pub(super) static PREFER_SERVER_CIPHERS: Setting<Switch> =
    Setting::new("tls-prefer-server-ciphers", Switch, "no")
        .doc("Picks a cipher by the server's order and not by the client's.");
pub(super) static SESSION_CACHING: Setting<Switch> = Setting::new("tls-session-caching", Switch, "yes")
    .doc("Lets a client that comes back resume its session, with a shorter handshake.");
pub(super) static SESSION_CACHE_SIZE: Setting<Count> =
    Setting::new("tls-session-cache-size", Count(0, INT_MAX), "20480")
        .doc("The most sessions that are kept. 0 means no limit.");
pub(super) static SESSION_CACHE_TIMEOUT: Setting<Count> =
    Setting::new("tls-session-cache-timeout", Count(0, INT_MAX), "300")
        .doc("Seconds for which a session is kept. 0 means two hours.");
pub(super) static DH_PARAMS_FILE: Setting<FilePath> = Setting::new("tls-dh-params-file", FilePath, "")
    .doc("Parameters for the DHE ciphers of TLS 1.2. Empty means OpenSSL's own.");

/// All of the above, in the order that `redis.toml` shows them.
pub(super) static ALL: &[&dyn AnySetting] = &[
    &PORT,
    &CERT_FILE,
    &KEY_FILE,
    &KEY_FILE_PASS,
    &CLIENT_CERT_FILE,
    &CLIENT_KEY_FILE,
    &CLIENT_KEY_FILE_PASS,
    &CA_CERT_FILE,
    &CA_CERT_DIR,
    &AUTH_CLIENTS,
    &AUTH_CLIENTS_USER,
    &AUTO_RELOAD_INTERVAL,
    &REPLICATION,
    &CLUSTER,
    &PROTOCOLS,
    &CIPHERS,
    &CIPHERSUITES,
    &PREFER_SERVER_CIPHERS,
    &SESSION_CACHING,
    &SESSION_CACHE_SIZE,
    &SESSION_CACHE_TIMEOUT,
    &DH_PARAMS_FILE,
];
