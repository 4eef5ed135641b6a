//! A quota manager that allows `MOST_DELETIONS` in a run, first come, first served.

use std::env;
use std::sync::Mutex;

wit_bindgen::generate!({ path: "../wit", world: "quota-provider" });

static GRANTED: Mutex<u32> = Mutex::new(0);

struct Quota;
export!(Quota);

impl exports::cleaner::table::quota::Guest for Quota {
    fn acquire(wanted: u32) -> Result<u32, String> {
        let most: Option<u32> = env::var("MOST_DELETIONS").ok().and_then(|text| text.parse().ok());
        let mut granted = GRANTED.lock().unwrap();
        let grant = wanted.min(most.ok_or("MOST_DELETIONS is not set to a number")? - *granted);
        *granted += grant;
        Ok(grant)
    }
}
