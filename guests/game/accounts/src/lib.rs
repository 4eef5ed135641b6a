//! The one list of who has logged in. The login server writes it and the zones read it.

use std::collections::BTreeMap;
use std::sync::Mutex;

use wasip2::random::random::get_random_u64;

wit_bindgen::generate!({ path: "../wit", world: "accounts-provider" });

/// Each player's ticket.
static TICKETS: Mutex<BTreeMap<String, String>> = Mutex::new(BTreeMap::new());

struct Accounts;
export!(Accounts);

impl exports::game::world::accounts::Guest for Accounts {
    fn sign_in(player: String) -> String {
        // A second login keeps the ticket, so one that a slow network delivers late cannot lock the player out.
        TICKETS.lock().unwrap().entry(player).or_insert_with(|| format!("{:016x}", get_random_u64())).clone()
    }

    fn holder(ticket: String) -> Option<String> {
        TICKETS.lock().unwrap().iter().find(|(_, held)| **held == ticket).map(|(player, _)| player.clone())
    }
}
