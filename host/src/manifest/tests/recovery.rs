//! What a description holds when something is wrong or not known.

use std::path::Path;

use super::{EVERY_KEY, attempt, described, described_with, meaning, parse, problems};
use crate::manifest::description::{Description, Provider};
use crate::manifest::options::Options;
use crate::manifest::{Manifest, Variables, bounds};

fn with_one_mistake(text: &str) -> Description {
    let (description, problems) = attempt(&parse(text).unwrap(), &Variables::default());
    assert_eq!(problems.len(), 1, "{problems:#?}");
    assert!(description.incomplete);
    Description { incomplete: false, ..description }
}

/// The sample, once for each of its strings, with that string replaced.
fn with_each_string_as(replacement: &str) -> Vec<String> {
    let quotes: Vec<usize> = EVERY_KEY.match_indices('"').map(|(index, _)| index).collect();
    let values = quotes.windows(2).filter(|pair| {
        let (before, after) = (&EVERY_KEY[..pair[0]], &EVERY_KEY[pair[1] + 1..]);
        (before.ends_with("= ") || before.ends_with("= [")) && after.starts_with([',', '\n', ']', ' '])
    });
    let texts: Vec<String> =
        values.map(|pair| format!("{}{replacement}{}", &EVERY_KEY[..pair[0]], &EVERY_KEY[pair[1] + 1..])).collect();
    assert!(texts.len() > 60);
    texts
}

#[test]
fn a_misspelt_key_is_read_as_the_one_that_was_meant() {
    let misspelt = with_one_mistake(&EVERY_KEY.replace("component = \"guests/login", "compnent = \"guests/login"));
    assert_eq!(meaning(misspelt), meaning(described(EVERY_KEY)));
}

#[test]
fn one_wrong_value_is_at_most_one_error() {
    for text in [with_each_string_as("'${UNSET}'"), with_each_string_as("[[]]"), with_each_string_as("1.5")].concat() {
        let report = problems(&text, &Variables::default());
        assert!(report.list.len() <= 1, "{report}");
    }
}

#[test]
fn a_broken_binding_still_provides_its_service() {
    let description = with_one_mistake("services.'a:b' = { use = '${UNSET}', shared = true, name = 'b', path = 'c' }");
    let binding = &description.environments["root"].bindings[0];
    assert_eq!(binding.provider.as_ref().unwrap().value, Provider::Named("null".to_owned()));
    assert!(binding.name.is_none() && binding.options.0.is_empty());
}

#[test]
fn what_names_a_broken_instance_is_dropped_with_it() {
    let description = with_one_mistake(
        "instances.a = { component = 1, replicas = 2 }
         network = { hosts.'a.example' = 'a-1', expose.'a-2:1' = '127.0.0.1:1' }
         tests.t = { run = ['a', 'b'], faults = [{ crash = 'a-1' }], expect = [{ instance = 'a', exit = 0 }] }",
    );
    let Description { instances, network, scenario, .. } = description;
    assert!(instances.is_empty() && network.hosts.is_empty() && network.expose.is_empty());
    assert!(scenario.faults.is_empty() && scenario.expect.is_empty());
    assert!(scenario.run.unwrap().iter().map(|name| &name.value).eq(["b"]));
}

#[test]
fn lenient_mode_lets_an_unset_variable_pass_anywhere() {
    let lenient = Variables::default().lenient();
    assert!(!described_with(EVERY_KEY, &lenient).incomplete);
    let texts = with_each_string_as("'${UNSET}'");
    for text in &texts {
        let is_needed = !problems(text, &Variables::default()).list.is_empty();
        assert_eq!(described_with(text, &lenient).incomplete, is_needed);
    }
}

#[test]
fn a_host_service_reports_nothing_about_a_placeholder() {
    let text = "services.'a:b' = { use = 'redis', url = '${UNSET}', allow = ['${UNSET}'] }";
    let description = described_with(text, &Variables::default().lenient());
    let binding = &description.environments["root"].bindings[0];
    let mut problems = Vec::new();
    Options::read(&binding.options, binding.key.span, Path::new("."), &mut problems, |options| {
        options.require("url");
        assert_eq!(options.parse::<()>("url", |_| Err("not a URL".to_owned())), None);
        assert_eq!(options.list::<()>("allow", |_| Err("not a host".to_owned())), Some(Vec::new()));
        options.reject("allow", "this is empty");
    });
    assert_eq!(problems, []);
}

#[test]
fn no_message_quotes_a_secret() {
    let variables = Variables::from_iter([("SECRET", "redis://user:hunter2@host")]);
    // A name that is not found is quoted, and a profile's name is the only one that is looked for here.
    for text in with_each_string_as("'${SECRET}'").iter().filter(|text| !text.contains("profile = '")) {
        let report = problems(text, &variables).to_string();
        assert!(!report.contains("hunter2"), "{report}");
    }
}

#[test]
fn input_far_past_a_limit_is_refused_by_name() {
    let deep = 100_000;
    let wide = Variables::from_iter([("WIDE", "x".repeat(1 << 20))]);
    let cases = [
        (format!("a = {}", "[".repeat(deep)), "limit of 32 levels"),
        (format!("a = {}", "{ a = ".repeat(deep)), "limit of 32 levels"),
        (format!("{} = 1", vec!["a"; deep].join(".")), "limit of 32 levels"),
        (
            format!("services.'a:b'.a = {}1{}", format!("{{ {}a = ", "a.".repeat(70)).repeat(70), "}".repeat(70)),
            "32 levels",
        ),
        (format!("bus = '{}'", "${WIDE}".repeat(deep)), "limit of 256 MiB"),
    ];
    for (text, limit) in cases {
        let messages: Vec<String> = problems(&text, &wide).list.into_iter().map(|problem| problem.message).collect();
        assert!(matches!(&messages[..], [message] if message.contains(limit)), "{messages:?}");
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(100 * bounds::MANIFEST_BYTES as u64).unwrap();
    assert!(Manifest::read(file.path()).err().unwrap().to_string().contains("limit of 16 MiB"));
}
