//! Every key of a manifest and its type. The checks, the reader and the JSON Schema all follow these tables.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::bounds;
use super::description::Restart;
use super::scenario::Chaos;
use crate::runtime::limits::{Limit, Limits};

pub(super) const RESTARTS: [(&str, Restart); 3] =
    [("never", Restart::Never), ("on-failure", Restart::OnFailure), ("always", Restart::Always)];

pub(super) const CHAOS: [(&str, Chaos); 7] = [
    ("partition", Chaos::Partition),
    ("crash", Chaos::Crash),
    ("pause", Chaos::Pause),
    ("disk-full", Chaos::DiskFull),
    ("latency", Chaos::Latency),
    ("loss", Chaos::Loss),
    ("skew", Chaos::Skew),
];

/// What a value may be. A boolean or a number may also be a string with a `${VAR}` in it.
#[derive(Clone)]
pub(super) enum Shape {
    Text,
    Duration,
    /// A string, or TOML's own date and time.
    Time,
    Choice(Vec<&'static str>),
    Bool,
    Integer(RangeInclusive<i64>),
    /// A number from 0 to 1.
    Share,
    /// Bytes, as an integer or with a unit.
    Size,
    /// A string, a number or a boolean, which is read as text.
    Scalar,
    List(Box<Shape>),
    /// A table whose keys the user chooses.
    Map(Box<Shape>),
    Record(Arc<Record>),
    /// A record that also takes its provider's keys, or a string that is short for its `use`.
    Binding(Arc<Record>),
    /// A provider's key, which its host service checks.
    Any,
}

/// A table with fixed keys.
pub(super) struct Record {
    /// Its name in the schema.
    pub name: &'static str,
    /// Its name in a sentence.
    pub noun: &'static str,
    pub keys: Vec<Key>,
}

#[derive(Clone)]
pub(super) struct Key {
    pub name: &'static str,
    pub shape: Shape,
    pub about: String,
    pub required: bool,
}

impl Record {
    pub fn key(&self, name: &str) -> Option<&Key> {
        self.keys.iter().find(|key| key.name == name)
    }

    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        self.keys.iter().map(|key| key.name)
    }
}

pub(super) struct Grammar {
    pub manifest: Arc<Record>,
    /// It has every key that a manifest with its layers merged can have.
    pub test: Arc<Record>,
    pub binding: Arc<Record>,
}

impl Grammar {
    pub fn new() -> Grammar {
        let binding = binding();
        let system = system(&map(Shape::Binding(binding.clone())));
        let layer = [system.clone(), scenario()].concat();
        let profile = record("profile", "a profile", layer.clone());
        let starts_from = key("profile", Shape::Text, "The profile that this test starts from.");
        let test = record("test", "a test", [layer, vec![starts_from]].concat());
        let layers = vec![
            key("profiles", map(Shape::Record(profile)), "Named changes to the manifest, chosen with `--profile`."),
            key("tests", map(Shape::Record(test.clone())), "The runs of `envhost test`, each laid over the manifest."),
        ];
        Grammar { manifest: record("manifest", "the top level", [system, layers].concat()), test, binding }
    }

    /// Every record, each after the first one that holds it.
    pub fn records(&self) -> Vec<&Record> {
        let mut records: Vec<&Record> = vec![&self.manifest];
        let mut next = 0;
        while let Some(&holder) = records.get(next) {
            for inner in holder.keys.iter().filter_map(|key| key.shape.record()) {
                if records.iter().all(|known| known.name != inner.name) {
                    records.push(inner);
                }
            }
            next += 1;
        }
        records
    }
}

impl Shape {
    fn record(&self) -> Option<&Record> {
        match self {
            Shape::Record(record) | Shape::Binding(record) => Some(record),
            Shape::List(inner) | Shape::Map(inner) => inner.record(),
            _ => None,
        }
    }
}

/// The keys that a binding has whatever its provider is.
pub(super) fn binding_keys() -> Vec<&'static str> {
    binding().names().collect()
}

fn key(name: &'static str, shape: Shape, about: &str) -> Key {
    Key { name, shape, about: about.to_owned(), required: false }
}

fn required(name: &'static str, shape: Shape, about: &str) -> Key {
    Key { required: true, ..key(name, shape, about) }
}

fn record(name: &'static str, noun: &'static str, keys: Vec<Key>) -> Arc<Record> {
    Arc::new(Record { name, noun, keys })
}

fn table(name: &'static str, noun: &'static str, keys: Vec<Key>) -> Shape {
    Shape::Record(record(name, noun, keys))
}

fn list(item: Shape) -> Shape {
    Shape::List(Box::new(item))
}

fn map(value: Shape) -> Shape {
    Shape::Map(Box::new(value))
}

fn at_least(least: i64) -> Shape {
    Shape::Integer(least..=i64::MAX)
}

fn choice<T>(choices: &[(&'static str, T)]) -> Shape {
    Shape::Choice(choices.iter().map(|(name, _)| *name).collect())
}

fn system(services: &Shape) -> Vec<Key> {
    let environment = vec![
        key("extends", Shape::Text, "Its parent: an environment, `root` (the default) or `null`."),
        key("services", services.clone(), "Its bindings."),
    ];
    vec![
        key("bus", Shape::Text, "The URL of the NATS server that joins a system split across processes."),
        key("services", services.clone(), "The root's bindings. In a profile or a test, overrides for all bindings."),
        key("network", network(), "The virtual network."),
        key("environments", map(table("environment", "an environment", environment)), "Named sets of bindings."),
        key("instances", map(instance(services)), "The programs, which start in this order."),
    ]
}

fn network() -> Shape {
    let keys = vec![
        key("latency", Shape::Duration, "The one-way delay, such as `1ms`, or a range, such as `1ms..20ms`."),
        key("loss", Shape::Share, "The share of packets that are lost."),
        key("tcp-timeout", Shape::Duration, "How long data may stay unacknowledged. The default is `2m`."),
        key("hosts", map(Shape::Text), "More DNS names, each with the instance that it names."),
        key("expose", map(Shape::Text), "For each `INSTANCE:PORT`, the real `ADDRESS:PORT` that reaches it."),
    ];
    table("network", "[network]", keys)
}

fn instance(services: &Shape) -> Shape {
    let keys = vec![
        key("component", Shape::Text, "The program: a path from the manifest's folder, or an `oci://` reference."),
        build(),
        key("environment", Shape::Text, "Where its imports are looked up. The default is `root`."),
        key("services", services.clone(), "Bindings for this instance alone."),
        key("daemon", Shape::Bool, "If true, the run does not wait for it."),
        key("replicas", Shape::Integer(1..=bounds::REPLICAS), "Runs this many copies, named NAME-1 to NAME-N."),
        key("args", list(Shape::Text), "Its command-line arguments."),
    ];
    table("instance", "an instance", [keys, settings()].concat())
}

fn binding() -> Arc<Record> {
    let keys = vec![
        key("use", Shape::Text, "The provider: a component, `null`, `deny`, or one that the host service offers."),
        build(),
        key("shared", Shape::Bool, "If true, one provider serves this environment and all below it."),
        key("wrap", list(Shape::Text), "Components that decorate the provider, outermost first."),
        key("only", list(Shape::Text), "The functions that may be called. All others are denied."),
        key("name", Shape::Text, "A shared component's name. The default is its file's stem."),
    ];
    record("binding", "a binding", [keys, settings()].concat())
}

fn build() -> Key {
    key("build", Shape::Text, "The command with which `envhost build` makes the component.")
}

pub(super) const SETTINGS: [&str; 4] = ["vars", "config", "limits", "restart"];

fn settings() -> Vec<Key> {
    let [vars, config, limits, restart] = SETTINGS;
    let limit = |limit: Limit| {
        let (shape, unit) = if limit.counts_bytes() { (Shape::Size, " bytes") } else { (at_least(0), "") };
        key(limit.key(), shape, &format!("The default is {}{unit}.", Limits::default().get(limit)))
    };
    let mut each_limit = Vec::from(Limit::ALL.map(limit));
    each_limit.push(key("call-timeout", Shape::Duration, "How long a call to this shared component may take."));
    vec![
        key(vars, map(Shape::Scalar), "Its environment variables."),
        key(config, map(Shape::Scalar), "What it reads through `wasi:config`."),
        key(limits, table("limits", "`limits`", each_limit), "How much it may hold."),
        key(restart, choice(&RESTARTS), "When it is started again. The default is `never`."),
    ]
}

fn scenario() -> Vec<Key> {
    vec![
        key("run", list(Shape::Text), "The instances to run. The default is all."),
        key("timeout", Shape::Duration, "How long the run may take. A test's default is `10m`."),
        key("start-time", Shape::Time, "When a simulation starts, such as `2024-02-29T23:59:50Z`."),
        key("simulate", Shape::Bool, "Whether the run is simulated. A test's default is true."),
        key("mocks", list(mock()), "Answers for single functions."),
        key("http", list(canned_reply()), "Canned replies to HTTP requests."),
        key("faults", list(fault()), "What goes wrong, and when."),
        key("chaos", list(choice(&CHAOS)), "The kinds of fault that the seed may choose."),
        key("expect", list(expectation()), "What must hold when the run ends."),
    ]
}

const CALL: &str = "A function, as `namespace:package/interface#function`.";
const ARGS: &str = "Only calls with these arguments, as a WAVE tuple.";
const REQUEST: &str = "A method and a URL, such as `GET https://example.com/`.";

fn mock() -> Shape {
    let keys = vec![
        required("call", Shape::Text, CALL),
        key("instance", Shape::Text, "Only calls from this instance."),
        key("args", Shape::Text, ARGS),
        key("returns", Shape::Text, "The result, in WAVE."),
        key("trap", Shape::Text, "Traps with this message instead of returning."),
        key("times", at_least(1), "How many calls it answers. Later ones reach the provider."),
        key("delay", Shape::Duration, "How long each call takes."),
    ];
    table("mock", "a mock", keys)
}

fn canned_reply() -> Shape {
    let keys = vec![
        required("request", Shape::Text, REQUEST),
        key("instance", Shape::Text, "Only requests from this instance."),
        key("status", Shape::Integer(200..=599), "The reply's status. The default is 200."),
        key("headers", map(Shape::Scalar), "The reply's headers."),
        key("body", Shape::Text, "The reply's body."),
        key("times", at_least(1), "How many requests it answers."),
        key("delay", Shape::Duration, "How long each reply takes."),
    ];
    table("reply", "a canned reply", keys)
}

fn fault() -> Shape {
    let skew = vec![
        required("instance", Shape::Text, "Whose wall clock moves."),
        required("by", Shape::Duration, "How far, such as `5s` or `-5s`."),
    ];
    let keys = vec![
        key("at", Shape::Duration, "When it starts. The default is the start of the run."),
        key("for", Shape::Duration, "How long until it heals, or the instance restarts. The default is for ever."),
        key("partition", list(list(Shape::Text)), "Groups of instances that cannot reach each other."),
        key("one-way", Shape::Bool, "If true, a partition stops only traffic to a later group."),
        key("crash", Shape::Text, "The instance that crashes."),
        key("pause", Shape::Text, "The instance that stands still."),
        key("disk-full", Shape::Text, "The instance whose disk is full."),
        key("latency", Shape::Duration, "The whole network's delay, or a range of delays."),
        key("loss", Shape::Share, "The share of packets that the whole network loses."),
        key("skew", table("skew", "`skew`", skew), "Moves an instance's wall clock."),
    ];
    table("fault", "a fault", keys)
}

fn expectation() -> Shape {
    let keys = vec![
        key("instance", Shape::Text, "The instance that it is about. The default is any."),
        key("call", Shape::Text, CALL),
        key("args", Shape::Text, ARGS),
        key("request", Shape::Text, REQUEST),
        key("headers", map(Shape::Scalar), "Only requests with these headers."),
        key("body", Shape::Text, "Only requests whose body contains this."),
        key("times", at_least(0), "Exactly this many calls or requests."),
        key("at-least", at_least(0), "This many calls or requests, or more."),
        key("at-most", at_least(0), "This many calls or requests, or fewer."),
        key("stdout", Shape::Text, "Text that standard output contains."),
        key("stderr", Shape::Text, "Text that standard error contains."),
        key("exit", Shape::Integer(0..=255), "The exit code."),
    ];
    table("expectation", "an expectation", keys)
}
