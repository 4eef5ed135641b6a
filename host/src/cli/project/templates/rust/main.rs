//! Counts its visits in a key-value store.

wit_bindgen::generate!({ world: "app", generate_all });

use wasi::keyvalue::store;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let bucket = store::open("default")?;
    let visit = count(&bucket)?;
    println!("visit {visit}");
    Ok(())
}

fn count(bucket: &store::Bucket) -> Result<i64, Box<dyn std::error::Error>> {
    let stored = bucket.get("visits")?.unwrap_or(b"0".to_vec());
    let visit = String::from_utf8(stored)?.parse::<i64>()? + 1;
    bucket.set("visits", visit.to_string().as_bytes())?;
    Ok(visit)
}
