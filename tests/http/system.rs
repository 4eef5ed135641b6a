//! `system` HTTP, against servers on loopback.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;

use tokio_rustls::rustls::pki_types::PrivatePkcs8KeyDer;
use tokio_rustls::rustls::{ServerConfig, ServerConnection, StreamOwned};

use super::client;
use crate::support::Sandbox;

fn sandbox(allow: &[&str], requests: &[&str]) -> Sandbox {
    let binding = format!("services.\"wasi:http\" = {{ use = \"system\", allow = {allow:?} }}\n");
    Sandbox::new().guest("http-fetch").manifest(client(requests) + &binding)
}

/// The port of a server that answers each request with its head.
fn server<S: Read + Write>(wrap: impl Fn(TcpStream) -> S + Send + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten().map(wrap) {
            let lines = BufReader::new(&mut stream).lines().map_while(Result::ok);
            let head = lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join(", ");
            // A client that distrusts the certificate has gone.
            write!(stream, "HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{head}", head.len()).ok();
        }
    });
    port
}

#[test]
fn requests_reach_only_what_allow_lists_and_nothing_in_a_simulation() {
    let forbidden = TcpListener::bind("127.0.0.1:0").unwrap();
    let (open, closed) = (server(|stream| stream), forbidden.local_addr().unwrap().port());
    let requests = [
        format!("GET http://user:secret@localhost:{open}/a?b header=x-key:1"),
        format!("GET http://localhost:{closed}/"),
        format!("GET http://2130706433:{closed}/"),
    ];
    let sandbox = sandbox(&[&format!("http://127.0.0.1:{open}")], &requests.each_ref().map(String::as_str));
    let head = format!("200 GET /a?b HTTP/1.1, host: localhost:{open}, x-key: 1");
    sandbox
        .envhost(&["run"])
        .assert_lines("client", &[&head, "HttpRequestDenied", "HttpRequestDenied"])
        .assert_stderr(&format!("add \"http://localhost:{closed}\" to the `allow` list"));
    sandbox.envhost(&["run", "--simulate"]).assert_lines("client", &["ConnectionRefused"; 3]).assert_absent("secret");
    forbidden.set_nonblocking(true).unwrap();
    assert_eq!(forbidden.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
#[expect(deprecated, reason = "rustls deprecates every way to choose ring")]
fn tls_trusts_only_the_given_roots_and_only_for_their_names() {
    let [own, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap());
    let key = PrivatePkcs8KeyDer::from(own.signing_key.serialize_der());
    let config =
        ServerConfig::builder().with_no_client_auth().with_single_cert(vec![own.cert.der().clone()], key.into());
    let config = Arc::new(config.unwrap());
    let port = server(move |stream| StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), stream));

    let requests = ["localhost", "127.0.0.1"].map(|host| format!("GET https://{host}:{port}/"));
    let sandbox = sandbox(&[&format!("127.0.0.1:{port}")], &[&requests[0], &requests[1]])
        .file("own.pem", own.cert.pem())
        .file("other.pem", other.cert.pem());
    let run = |roots| sandbox.command(&["run"]).env("SSL_CERT_FILE", sandbox.path(roots)).output();
    let head = format!("200 GET / HTTP/1.1, host: localhost:{port}");
    run("own.pem").assert_lines("client", &[&head, "TlsCertificateError"]);
    run("other.pem").assert_lines("client", &["TlsCertificateError"; 2]);
}
