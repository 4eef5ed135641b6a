//! A purse. It is written as if there were one in the world; the manifest decides how many there are.

use std::sync::atomic::{AtomicU32, Ordering};

wit_bindgen::generate!({ path: "../wit", world: "purse-provider" });

static COINS: AtomicU32 = AtomicU32::new(0);

struct Purse;
export!(Purse);

impl exports::game::world::purse::Guest for Purse {
    fn deposit(coins: u32) -> u32 {
        COINS.fetch_add(coins, Ordering::Relaxed) + coins
    }
}
