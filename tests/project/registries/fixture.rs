//! A real registry on loopback, and a user with a cache and Docker settings of their own.

use std::fs;
use std::path::PathBuf;

use oci_client::client::{ClientConfig, ClientProtocol, Config, ImageLayer};
use oci_client::manifest::{OCI_IMAGE_MEDIA_TYPE, OciImageManifest};
use oci_client::secrets::RegistryAuth;
use serde_json::json;

use crate::support::{Output, Sandbox, Server};

pub fn digest(bytes: &[u8]) -> String {
    ImageLayer::oci_v1(bytes.to_vec(), None).sha256_digest()
}

pub struct Registry {
    pub server: Server,
    storage: Sandbox,
}

impl Registry {
    pub fn start() -> Registry {
        let storage = Sandbox::new();
        Registry { server: Server::registry(storage.root(), &[]), storage }
    }

    /// Another server for the same files.
    pub fn with_settings(&self, settings: &[(&str, String)]) -> Server {
        Server::registry(self.storage.root(), settings)
    }

    /// Publishes `team/app:TAG` in the wasm OCI layout, and gives its digest.
    pub fn publish(&self, tag: &str, wasm: &[u8]) -> String {
        self.publish_layer(tag, "application/wasm", wasm)
    }

    pub fn publish_layer(&self, tag: &str, media_type: &str, bytes: &[u8]) -> String {
        let layers = [ImageLayer::new(bytes.to_vec(), media_type.to_owned(), None)];
        let config = json!({ "architecture": "wasm", "os": "wasip2", "layerDigests": [digest(bytes)] });
        let config = Config::new(config.to_string(), "application/vnd.wasm.config.v0+json".to_owned(), None);
        let mut manifest = OciImageManifest::build(&layers, &config, None);
        manifest.media_type = Some(OCI_IMAGE_MEDIA_TYPE.to_owned());
        self.push(tag, async |client, image| {
            client.push(image, &layers, config, &RegistryAuth::Anonymous, Some(manifest)).await.unwrap();
        })
    }

    /// Publishes an index of manifests, each given by its architecture and digest.
    pub fn publish_index(&self, tag: &str, entries: &[(&str, &str)]) -> String {
        let entries = entries.iter().map(|(architecture, digest)| {
            let size = self.blob(digest).metadata().unwrap().len();
            let platform = json!({ "architecture": architecture, "os": "wasip2" });
            json!({ "mediaType": OCI_IMAGE_MEDIA_TYPE, "digest": digest, "size": size, "platform": platform })
        });
        let media_type = oci_client::manifest::OCI_IMAGE_INDEX_MEDIA_TYPE;
        let index = json!({ "schemaVersion": 2, "mediaType": media_type, "manifests": Vec::from_iter(entries) });
        self.push(tag, async |client, image| {
            client.push_manifest_raw(image, index.to_string(), media_type.parse().unwrap()).await.unwrap();
        })
    }

    fn push(&self, tag: &str, push: impl AsyncFnOnce(&oci_client::Client, &oci_client::Reference)) -> String {
        #[expect(deprecated, reason = "it is the only provider that envhost is built with")]
        drop(tokio_rustls::rustls::crypto::ring::default_provider().install_default());
        let client = oci_client::Client::new(ClientConfig { protocol: ClientProtocol::Http, ..Default::default() });
        let image = format!("127.0.0.1:{}/team/app:{tag}", self.server.port).parse().unwrap();
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
            push(&client, &image).await;
            client.fetch_manifest_digest(&image, &RegistryAuth::Anonymous).await.unwrap()
        })
    }

    /// The file in which the registry keeps a layer or a manifest.
    pub fn blob(&self, digest: &str) -> PathBuf {
        let hex = &digest["sha256:".len()..];
        self.storage.path(&format!("docker/registry/v2/blobs/sha256/{}/{hex}/data", &hex[..2]))
    }
}

pub struct User(pub Sandbox);

impl User {
    /// Their manifest runs `team/app` from `server`. `version` is `:TAG` or `@DIGEST`.
    pub fn of(server: &Server, version: &str) -> User {
        let user = User(Sandbox::new());
        user.choose(server, version);
        user
    }

    pub fn choose(&self, server: &Server, version: &str) {
        let component = format!("oci://127.0.0.1:{}/team/app{version}", server.port);
        self.0.write("envhost.toml", format!("instances.app = {{ component = '{component}', args = ['hello'] }}\n"));
    }

    #[track_caller]
    pub fn types(&self, line: &str) -> Output {
        let shell = self.0.shell(line).env("ENVHOST_CACHE_DIR", self.0.path("cache"));
        shell.env("DOCKER_CONFIG", self.0.path("docker")).env("NO_PROXY", "127.0.0.1").output()
    }

    /// The command is refused with `message`, and leaves the lock file and the downloads as they were.
    #[track_caller]
    pub fn is_refused(&self, line: &str, message: &str) -> Output {
        let state = || {
            let downloads = fs::read_dir(self.0.path("cache/oci/sha256")).into_iter().flatten();
            let mut files: Vec<PathBuf> = downloads.map(|entry| entry.unwrap().path()).collect();
            files.sort();
            files.push(self.0.path("envhost.lock"));
            Vec::from_iter(files.into_iter().map(|file| (fs::read(&file).ok().as_deref().map(digest), file)))
        };
        let before = state();
        let output = self.types(line);
        println!("{output}");
        output.assert_code(2).assert_stderr(message);
        assert_eq!(state(), before);
        output
    }
}
