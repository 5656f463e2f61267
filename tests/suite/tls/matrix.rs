//! Keys, certificates and cipher lists as `openssl` and `keytool` make them. Redis 8.8 gives the same verdicts.

use std::path::{Path, PathBuf};
use std::process::Command;

use tenon_testkit::{Client, Peer, Port, Server};

use crate::TENON;

/// `issue NAME ISSUER KEY [OPTION...]` makes `NAME.key` and `NAME.crt`.
const FUNCTIONS: &str = r#"
    P256='ec -pkeyopt ec_paramgen_curve:P-256'
    issue() {
        name=$1 issuer=$2 key=$3; shift 3
        [ "$issuer" = self ] || set -- -CA "$issuer.crt" -CAkey "$issuer.key" "$@"
        openssl req -config /dev/null -x509 -newkey $key -noenc -subj "/CN=$name" -keyout $name.key -out $name.crt "$@"
    }
    authority() { name=$1 issuer=$2; shift 2; issue $name $issuer "$P256" -addext basicConstraints=critical,CA:TRUE "$@"; }
    both() { issue server ca "$@"; issue client ca "$@"; }
    client() { issue client ca "$P256" "$@"; }
    recode() { openssl "$@" -passout pass:secret -in server.key -out recoded; mv recoded server.key; }
    java() {
        store='-keystore store.p12 -storepass secret'
        keytool -genkeypair -alias own -dname CN=own $store "$@"
        openssl pkcs12 -in store.p12 -passin pass:secret -noenc -nocerts -out server.key
        keytool -exportcert -rfc -alias own $store -file server.crt
        cp server.key client.key; cp server.crt client.crt; cp server.crt ca.crt
    }
    authority ca self; both "$P256"
"#;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Verdict {
    Served,
    /// The server starts, but no command gets through.
    Refused,
    NoStart,
    /// Served, unless the machine's policy rules the algorithm out.
    ByPolicy,
}

use Verdict::*;

/// What changes the files, the server's further flags, and the verdict.
#[rustfmt::skip]
const CASES: &[(&str, &str, Verdict)] = &[
    ("", "", Served),
    ("authority ca self; for end in server client; do cp ca.crt $end.crt; cp ca.key $end.key; done", "", Served),
    ("both \"$P256\" -x509v1", "", Served),
    ("issue ca self rsa:2048 -x509v1; both rsa:2048 -x509v1", "", Served),
    ("java -keyalg RSA", "", Served),
    ("java -keyalg EC", "", Served),
    ("java -keyalg Ed25519", "", Served),
    ("java -keyalg RSASSA-PSS", "", Served),
    ("both 'ec -pkeyopt ec_paramgen_curve:P-384'", "", Served),
    ("both 'ec -pkeyopt ec_paramgen_curve:P-521'", "", Served),
    ("both 'ec -pkeyopt ec_paramgen_curve:brainpoolP256r1'", "", ByPolicy),
    ("both 'ec -pkeyopt ec_paramgen_curve:secp256k1'", "", Refused),
    ("both ed25519", "", Served),
    ("both ed448", "", ByPolicy),
    ("both rsa-pss", "", Served),
    ("issue ca self rsa:2048 -addext basicConstraints=CA:TRUE; both rsa:2048 -sigopt rsa_padding_mode:pss", "", Served),
    ("issue server ca rsa:1024", "", NoStart),
    ("issue client ca rsa:1024", "", Refused),
    ("both rsa:1024", "--tls-ciphers DEFAULT:@SECLEVEL=1", NoStart),
    ("both \"$P256\" -sha512", "", Served),
    ("issue server ca \"$P256\" -sha1", "", Served),
    ("client -sha1", "", Refused),
    ("client -addext certificatePolicies=critical,1.2.3.4", "", Served),
    ("client -addext 1.2.3.4=critical,ASN1:NULL", "", Refused),
    ("client -addext nsCertType=server", "", Refused),
    ("client -addext keyUsage=keyCertSign", "", Refused),
    ("client -addext keyUsage=digitalSignature -addext extendedKeyUsage=clientAuth", "", Served),
    ("client -addext extendedKeyUsage=serverAuth", "", Refused),
    ("client -addext basicConstraints=CA:TRUE", "", Served),
    ("client -not_before 20000101000000Z -not_after 20010101000000Z", "", Refused),
    ("client -not_before 20000101000000Z -not_after 20010101000000Z", "--tls-auth-clients optional", Refused),
    ("client -not_before 20000101000000Z -not_after 20010101000000Z", "--tls-auth-clients no", Served),
    ("issue client self \"$P256\"", "", Refused),
    ("authority ca self -addext nameConstraints=critical,permitted\\;DNS:a.test; both \"$P256\" -addext subjectAltName=DNS:x.a.test", "", Served),
    ("authority ca self -addext nameConstraints=critical,permitted\\;DNS:a.test; both \"$P256\" -addext subjectAltName=DNS:b.test", "", Refused),
    ("openssl x509 -in ca.crt -addtrust clientAuth -out trusted; mv trusted ca.crt", "", Served),
    ("openssl x509 -in ca.crt -addreject clientAuth -out trusted; mv trusted ca.crt", "", Refused),
    ("openssl x509 -in server.crt -trustout -out trusted; mv trusted server.crt", "", Served),
    ("authority middle ca; issue client middle \"$P256\"", "", Refused),
    ("authority middle ca; issue client middle \"$P256\"; cat middle.crt >>client.crt", "", Served),
    ("authority middle ca; issue client middle \"$P256\"; cat middle.crt >>ca.crt", "", Served),
    ("authority middle ca; issue client middle \"$P256\"; cp middle.crt ca.crt", "", Refused),
    ("mkdir trusted; mv ca.crt trusted; openssl rehash trusted; authority other self; mv other.crt ca.crt", "--tls-ca-cert-dir trusted", Served),
    ("mkdir trusted; mv ca.crt trusted; authority other self; mv other.crt ca.crt", "--tls-ca-cert-dir trusted", Refused),
    ("cat server.key server.crt >all; cp all server.key; cp all server.crt", "", Served),
    ("sed -i 's/$/\\r/' server.key server.crt ca.crt", "", Served),
    ("sed -i '1s/^/\\xef\\xbb\\xbf/' server.key server.crt ca.crt", "", Served),
    ("openssl x509 -in server.crt -outform DER -out der; mv der server.crt", "", NoStart),
    ("cp client.key server.key", "", NoStart),
    ("recode pkey -traditional -aes256", "--tls-key-file-pass secret", Served),
    ("recode pkey -des3", "--tls-key-file-pass secret", Served),
    ("recode pkcs8 -topk8 -scrypt", "--tls-key-file-pass secret", Served),
    ("recode pkey -aes256", "--tls-key-file-pass wrong", NoStart),
    ("recode pkey -aes256", "", NoStart),
    ("", "--tls-protocols TLSv1.2 --tls-ciphers ECDHE-ECDSA-AES128-SHA256", Served),
    ("", "--tls-protocols TLSv1.2 --tls-ciphers ECDHE-RSA-AES128-GCM-SHA256", Refused),
    ("", "--tls-protocols TLSv1.2 --tls-ciphers HIGH:!aNULL:@SECLEVEL=3:@STRENGTH", Served),
    ("both rsa:2048", "--tls-protocols TLSv1.2 --tls-ciphers DHE-RSA-AES128-GCM-SHA256", ByPolicy),
    ("both rsa:2048; openssl genpkey -genparam -algorithm DH -pkeyopt group:ffdhe2048 -out dh", "--tls-protocols TLSv1.2 --tls-ciphers DHE --tls-dh-params-file dh", ByPolicy),
    ("", "--tls-dh-params-file ca.crt", NoStart),
    ("", "--tls-ciphers RC4-SHA", NoStart),
    ("", "--tls-ciphersuites NO_SUCH:TLS_AES_128_GCM_SHA256", Served),
    ("", "--tls-ciphersuites NO_SUCH", NoStart),
    ("", "--tls-protocols TLSv1.1", Refused),
    ("", "--tls-protocols SSLv3", NoStart),
];

fn shell(folder: &Path, script: &str) -> std::process::Output {
    let tools = Peer::Redis88.binary().unwrap().with_file_name("");
    let path = format!("{}:{}", tools.display(), std::env::var("PATH").unwrap());
    Command::new("sh").args(["-ec", script]).env("PATH", path).current_dir(folder).output().unwrap()
}

/// The machine's policy for our OpenSSL, if it has one. Redis's copy looks elsewhere, so it is held to this one too.
fn policy() -> Option<PathBuf> {
    let usual = PathBuf::from("/usr/local/ssl/openssl.cnf");
    std::env::var_os("OPENSSL_CONF").map(PathBuf::from).or(usual.exists().then_some(usual))
}

fn verdict(program: &Path, folder: &Path, flags: &str) -> Verdict {
    let port = Port::reserve().unwrap();
    let version = if flags.contains("TLSv1.2") { "-tls1_2" } else { "" };
    let files = "--tls-cert-file server.crt --tls-key-file server.key --tls-ca-cert-file ca.crt";
    let flags = format!("--dir {} --tls-port {} {files} {flags}", folder.display(), port.number());
    let command = || {
        let mut command = Command::new(program);
        command.envs(policy().map(|file| ("OPENSSL_CONF", file)));
        command
    };
    let server = Server::start_with(command, &Vec::from_iter(flags.split_whitespace()));
    let Some(_server) = server
        .ok()
        .filter(|server| Client::connect(server.address()).and_then(|mut it| it.call(&["PING"])).is_ok())
    else {
        return NoStart;
    };
    // The client takes and shows anything, so that the verdict is the server's.
    let client = format!(
        "printf 'PING\\r\\nQUIT\\r\\n' | timeout 20 openssl s_client -quiet {version} -cipher ALL:@SECLEVEL=0 -connect {} \
         -cert client.crt -cert_chain client.crt -key client.key",
        port.address()
    );
    if shell(folder, &client).stdout.starts_with(b"+PONG") { Served } else { Refused }
}

#[test]
#[ignore = "needs Redis 8.8, its openssl, and keytool"]
fn each_verdict_is_that_of_redis() {
    let mut faults = Vec::new();
    for &(script, flags, expected) in CASES {
        let folder = tempfile::tempdir().unwrap();
        let made = shell(folder.path(), &format!("{FUNCTIONS}{script}"));
        assert!(made.status.success(), "{script}: {}", String::from_utf8_lossy(&made.stderr));
        let verdicts = [TENON.into(), Peer::Redis88.binary().unwrap()]
            .map(|program| verdict(&program, folder.path(), flags));
        let expected = match expected {
            ByPolicy if policy().is_some() => verdicts[1],
            ByPolicy => Served,
            fixed => fixed,
        };
        if verdicts != [expected; 2] {
            faults.push(format!("{script} {flags}: {verdicts:?}"));
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
