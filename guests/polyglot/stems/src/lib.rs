//! Reduces a word to the form in which it is counted.

wit_bindgen::generate!({ path: "../wit", world: "stemmer" });

const COMMON: [&str; 6] = ["a", "and", "at", "in", "of", "the"];

struct Stemmer;

impl exports::polyglot::text::stems::Guest for Stemmer {
    fn stem(word: String) -> Option<String> {
        let word = word.to_lowercase();
        let singular = word.strip_suffix('s').filter(|rest| rest.len() > 2 && !rest.ends_with('s'));
        (!COMMON.contains(&word.as_str())).then(|| singular.unwrap_or(&word).to_owned())
    }
}

export!(Stemmer);
