//! Each end's configuration, as the settings describe it.

use std::io;
use std::net::{IpAddr, TcpStream};

use openssl::error::ErrorStack;
use openssl::ssl::{
    Ssl, SslContext, SslContextBuilder, SslMethod, SslMode, SslOptions, SslSessionCacheMode, SslVerifyMode,
};
use tenon_core::config::{Refusal, Setting, Settings, Text};
use tenon_core::transport::{Connector, Peer, SecureStream};

use super::secured::Secured;
use super::settings::{self, Demand, Naming};
use super::{ffi, files, reason};

/// Each version, with the option that rules it out.
const VERSIONS: [(&str, SslOptions); 4] = [
    ("TLSv1", SslOptions::NO_TLSV1),
    ("TLSv1.1", SslOptions::NO_TLSV1_1),
    ("TLSv1.2", SslOptions::NO_TLSV1_2),
    ("TLSv1.3", SslOptions::NO_TLSV1_3),
];

/// Secures the connections that a server accepts.
pub(super) struct Acceptor {
    context: SslContext,
    naming: Naming,
}

impl Acceptor {
    pub(super) fn new(settings: &Settings, demand: Demand) -> Result<Self, Refusal> {
        let mut context = context(settings)?;
        files::SERVER.load(settings, &mut context)?;
        let needed_for = (demand != Demand::None).then_some("clients, unless tls-auth-clients is no");
        files::trust(settings, &mut context, needed_for)?;
        choose_ciphers(settings, &mut context)?;
        files::load_dh_parameters(settings, &mut context)?;
        context.set_verify(match demand {
            Demand::Required => SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT,
            Demand::Optional => SslVerifyMode::PEER,
            Demand::None => SslVerifyMode::NONE,
        });
        if *settings.get(&settings::PREFER_SERVER_CIPHERS) {
            context.set_options(SslOptions::CIPHER_SERVER_PREFERENCE);
        }
        keep_sessions(settings, &mut context).map_err(failure)?;
        Ok(Self { context: context.build(), naming: *settings.get(&settings::AUTH_CLIENTS_USER) })
    }

    /// A connection whose handshake is still to come.
    pub(super) fn begin(&self, socket: TcpStream) -> io::Result<Box<Secured>> {
        let mut tls = Ssl::new(&self.context)?;
        tls.set_accept_state();
        Secured::new(socket, tls, self.naming)
    }
}

/// Secures the connections that a server opens.
pub(super) struct Initiator {
    context: SslContext,
    own_port: usize,
    /// For the other nodes of a cluster. It has a context of its own, so that no client's session resumes there.
    acceptor: Option<Acceptor>,
}

impl Initiator {
    pub(super) fn new(settings: &Settings, peer: Peer) -> Result<Self, Refusal> {
        let mut context = context(settings)?;
        if let Some(identity) =
            [files::CLIENT, files::SERVER].iter().find(|identity| identity.is_named(settings))
        {
            identity.load(settings, &mut context)?;
        }
        files::trust(settings, &mut context, Some("other servers"))?;
        choose_ciphers(settings, &mut context)?;
        context.set_verify(SslVerifyMode::PEER);
        let own_port = *settings.get(&settings::PORT);
        let accepts = matches!(peer, Peer::Node) && own_port != 0;
        let acceptor = accepts.then(|| Acceptor::new(settings, Demand::Required)).transpose()?;
        Ok(Self { context: context.build(), own_port, acceptor })
    }
}

impl Connector for Initiator {
    /// `host` is announced if it is a name, for a proxy to route by.
    fn secure(&self, socket: TcpStream, host: &str) -> io::Result<Box<dyn SecureStream>> {
        let mut tls = Ssl::new(&self.context)?;
        tls.set_connect_state();
        if host.parse::<IpAddr>().is_err() && !host.contains('\0') {
            tls.set_hostname(host)?;
        }
        Ok(Secured::new(socket, tls, Naming::None)?)
    }

    fn answer(&self, socket: TcpStream) -> io::Result<Box<dyn SecureStream>> {
        Ok(self.acceptor.as_ref().ok_or(io::ErrorKind::Unsupported)?.begin(socket)?)
    }

    fn own_port(&self) -> usize {
        self.own_port
    }
}

/// What both ends share.
fn context(settings: &Settings) -> Result<SslContextBuilder, Refusal> {
    let mut context = SslContextBuilder::new(SslMethod::tls()).map_err(failure)?;
    context.set_options(SslOptions::NO_COMPRESSION | SslOptions::NO_RENEGOTIATION);
    // An idle connection then holds no buffer, and a busy one reads many records at once.
    context.set_mode(SslMode::RELEASE_BUFFERS);
    context.set_read_ahead(true);

    let named = text(settings, &settings::PROTOCOLS)?.unwrap_or("TLSv1.2 TLSv1.3");
    let mut ruled_out = VERSIONS.iter().fold(SslOptions::empty(), |all, (_, option)| all | *option);
    for word in named.split_ascii_whitespace() {
        let (_, option) =
            VERSIONS.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).ok_or(Refusal {
                setting: &settings::PROTOCOLS,
                reason: "tls-protocols can name only TLSv1, TLSv1.1, TLSv1.2 and TLSv1.3".into(),
            })?;
        ruled_out -= *option;
    }
    context.set_options(ruled_out);
    Ok(context)
}

/// As in Redis, this follows the certificate, which a list's `@SECLEVEL` therefore does not excuse.
fn choose_ciphers(settings: &Settings, context: &mut SslContextBuilder) -> Result<(), Refusal> {
    let refuse = |setting: &'static Setting<Text>| {
        move |errors| Refusal { setting, reason: format!("it must allow a cipher ({})", reason(&errors)) }
    };
    if let Some(list) = text(settings, &settings::CIPHERS)? {
        context.set_cipher_list(list).map_err(refuse(&settings::CIPHERS))?;
    }
    if let Some(list) = text(settings, &settings::CIPHERSUITES)? {
        context.set_ciphersuites(list).map_err(refuse(&settings::CIPHERSUITES))?;
    }
    Ok(())
}

/// Sessions are kept in the context's cache alone. So its limits hold, and none resumes under changed rules.
fn keep_sessions(settings: &Settings, context: &mut SslContextBuilder) -> Result<(), ErrorStack> {
    let is_on = *settings.get(&settings::SESSION_CACHING);
    context.set_options(SslOptions::NO_TICKET);
    context.set_session_cache_mode(if is_on {
        SslSessionCacheMode::SERVER
    } else {
        SslSessionCacheMode::OFF
    });
    context.set_session_cache_size(*settings.get(&settings::SESSION_CACHE_SIZE) as i32);
    ffi::set_session_timeout(context, *settings.get(&settings::SESSION_CACHE_TIMEOUT) as i32);
    context.set_session_id_context(b"tenon")?;
    context.set_num_tickets(is_on.into())
}

/// A setting as OpenSSL can take it, unless it is empty.
fn text<'a>(settings: &'a Settings, setting: &'static Setting<Text>) -> Result<Option<&'a str>, Refusal> {
    match str::from_utf8(settings.get(setting).trim_ascii()) {
        Ok(text) if !text.contains('\0') => Ok(Some(text).filter(|text| !text.is_empty())),
        _ => Err(Refusal { setting, reason: "argument must be UTF-8 text without a NUL".into() }),
    }
}

fn failure(errors: ErrorStack) -> Refusal {
    Refusal { setting: &settings::PORT, reason: format!("OpenSSL fails: {}", reason(&errors)) }
}
