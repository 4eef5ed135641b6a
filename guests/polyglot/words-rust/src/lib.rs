//! Splits text into words. It is the twin of words-c.

wit_bindgen::generate!({ path: "../wit", world: "splitter" });

struct Splitter;

impl exports::polyglot::text::words::Guest for Splitter {
    fn split(text: String) -> Vec<String> {
        text.split(|c: char| c.is_ascii() && !c.is_ascii_alphabetic())
            .filter(|word| !word.is_empty())
            .filter_map(polyglot::text::stems::stem)
            .collect()
    }
}

export!(Splitter);
