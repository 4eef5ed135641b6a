//! Finds the component in a manifest of the wasm OCI artifact layout.

use oci_client::manifest::{OciImageIndex, OciImageManifest, OciManifest, WASM_LAYER_MEDIA_TYPE};

use super::Reference;
use super::blobs::Digest;
use crate::diagnostic::Problem;

/// The layout's own media type, and the one that tools used before there was a layout.
const WASM_LAYERS: [&str; 2] = ["application/wasm", WASM_LAYER_MEDIA_TYPE];

pub(super) enum Content {
    Layer {
        digest: Digest,
        size: u64,
    },
    /// An index, with the digest of its manifest for wasm.
    Index(Digest),
}

pub(super) fn read(reference: &Reference, manifest: &[u8]) -> Result<Content, Problem> {
    let content = match serde_json::from_slice(manifest) {
        Ok(OciManifest::Image(image)) => layer(&image),
        Ok(OciManifest::ImageIndex(index)) => entry(&index),
        Err(_) => Err("the registry's answer is not an OCI manifest".to_owned()),
    };
    content.map_err(|reason| not_wasm(reference, &reason))
}

pub(super) fn not_wasm(reference: &Reference, reason: &str) -> Problem {
    Problem::new(format!("`{reference}` is not a wasm artifact"))
        .note(reason)
        .help("publish a component with `wkg oci push`")
}

fn layer(image: &OciImageManifest) -> Result<Content, String> {
    let layers: Vec<_> = image.layers.iter().filter(|layer| WASM_LAYERS.contains(&&*layer.media_type)).collect();
    match layers[..] {
        [layer] => Ok(Content::Layer {
            digest: layer.digest.clone().try_into()?,
            size: layer.size.try_into().map_err(|_| "its layer has a negative size")?,
        }),
        [] => Err(match image.layers.first() {
            Some(other) => format!("it has no `application/wasm` layer, but one of {:?}", other.media_type),
            None => "it has no layers".to_owned(),
        }),
        _ => Err(format!("it has {} wasm layers, and must have one", layers.len())),
    }
}

fn entry(index: &OciImageIndex) -> Result<Content, String> {
    let mut entries = index.manifests.iter();
    let entry = entries
        .find(|entry| entry.platform.as_ref().is_some_and(|platform| platform.architecture.to_string() == "wasm"));
    Ok(Content::Index(
        entry.ok_or("it is an index with no entry for the architecture `wasm`")?.digest.clone().try_into()?,
    ))
}
