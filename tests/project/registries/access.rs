//! Logins and TLS.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use serde_json::json;

use super::fixture::{Registry, User};
use super::say;
use crate::support::{Sandbox, Server};

/// The user `reader` with the password `sesame`: as the registry checks it, and as Docker keeps it.
const HTPASSWD: &str = "reader:$2b$04$I2Ph2HNYgA7Dt7nIiZtA4eTcyDv0SF6kyH42O7hzqFFDNnyTxA2Li";
const LOGIN: &str = "cmVhZGVyOnNlc2FtZQ==";

fn needs_the_right_login(server: &Server) {
    let (user, host) = (User::of(server, ":1"), format!("127.0.0.1:{}", server.port));
    user.is_refused("envhost run", "wants a login").assert_stderr(&format!("`docker login {host}`"));

    let wrong = json!({ "auths": { &host: { "username": "reader", "password": "hunter2" } } });
    user.0.write("docker/config.json", wrong.to_string());
    user.is_refused("envhost run", "refused the login of `reader`").assert_absent("hunter2");

    user.0.write("docker/config.json", json!({ "auths": { &host: { "auth": LOGIN } } }).to_string());
    user.types("envhost run").assert_success().assert_lines("app", &["hello"]);

    user.0.write("docker/config.json", json!({ "credHelpers": { &host: "test" } }).to_string());
    user.0.write(
        "docker-credential-test",
        "#!/bin/sh\ncat >asked\necho '{\"Username\":\"reader\",\"Secret\":\"sesame\"}'",
    );
    user.types("chmod +x docker-credential-test && rm -r cache/oci && PATH=$PWD:$PATH envhost run").assert_success();
    assert_eq!(user.0.read("asked"), host);
}

#[test]
fn dockers_login_opens_a_registry_with_passwords() {
    let (registry, files) = (Registry::start(), Sandbox::new().file("htpasswd", HTPASSWD));
    registry.publish("1", &say());
    needs_the_right_login(&registry.with_settings(&[
        ("REGISTRY_AUTH_HTPASSWD_REALM", "test".to_owned()),
        ("REGISTRY_AUTH_HTPASSWD_PATH", files.path("htpasswd").display().to_string()),
    ]));
}

#[test]
fn dockers_login_opens_a_registry_with_tokens() {
    let tokens = TcpListener::bind("127.0.0.1:0").unwrap();
    let realm = format!("http://{}/token", tokens.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in tokens.incoming().flatten() {
            let head = Vec::from_iter(
                BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()),
            );
            let status = if head.iter().any(|line| line.ends_with(LOGIN)) { "200 OK" } else { "401 Unauthorized" };
            drop(write!(stream, "HTTP/1.1 {status}\r\nconnection: close\r\n\r\n{}", json!({ "token": "ticket" })));
        }
    });
    let registry = Registry::start();
    registry.publish("1", &say());
    // In this mode the registry sends clients to the realm, and then takes any token.
    let settings = [("REGISTRY_AUTH_SILLY_REALM", realm), ("REGISTRY_AUTH_SILLY_SERVICE", "test".to_owned())];
    needs_the_right_login(&registry.with_settings(&settings));
}

#[test]
fn a_registry_with_tls_must_have_a_trusted_certificate() {
    let [own, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    let files = Sandbox::new().file("own.pem", own.cert.pem()).file("key.pem", own.signing_key.serialize_pem());
    let registry = Registry::start();
    registry.publish("1", &say());
    let server = registry.with_settings(&[
        ("REGISTRY_HTTP_TLS_CERTIFICATE", files.path("own.pem").display().to_string()),
        ("REGISTRY_HTTP_TLS_KEY", files.path("key.pem").display().to_string()),
    ]);
    let user = User::of(&server, ":1");
    user.0.write("own.pem", own.cert.pem());
    user.0.write("other.pem", other.cert.pem());
    user.is_refused("SSL_CERT_FILE=other.pem envhost run", "is not trusted");
    user.is_refused("unset SSL_CERT_DIR; SSL_CERT_FILE=absent.pem envhost run", "cannot set up TLS");
    user.types("SSL_CERT_FILE=own.pem envhost run").assert_success().assert_lines("app", &["hello"]);
}
