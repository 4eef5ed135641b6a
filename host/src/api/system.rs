//! Describes a system from Rust.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::Provider;
use crate::diagnostic::{Problem, Problems, Span, Spanned};
use crate::link::embedded::Embedded;
use crate::manifest::description::{self, Binding, Description, Location, NULL, ROOT, Settings};
use crate::manifest::scenario::{self, CallPattern, Count, Expectation, ExpectationKind, Wave};
use crate::manifest::{Manifest, Selection, Variables};

/// Environments and instances, as a manifest describes them. A [`Host`](crate::Host) runs it, any number of times.
///
/// Names and types are checked when it is run, all in one report.
#[derive(Clone, Default)]
pub struct System {
    pub(super) description: Description,
    pub(super) embedded: Vec<Embedded>,
    pub(super) has_spies: bool,
    /// Whether the last layer of overrides is ours, and not a profile's or a test's.
    has_replacements: bool,
}

impl System {
    /// An empty system, whose paths are relative to the current folder.
    pub fn new() -> System {
        System::default()
    }

    /// Reads a manifest. Its `${VAR}`s come from this process, and all paths are relative to it.
    pub fn load(manifest: impl AsRef<Path>) -> Result<System, Problems> {
        System::select(manifest.as_ref(), Selection { profile: None, test: None })
    }

    /// Reads a manifest, with one of its profiles laid over it.
    pub fn load_profile(manifest: impl AsRef<Path>, profile: &str) -> Result<System, Problems> {
        System::select(manifest.as_ref(), Selection { profile: Some(profile), test: None })
    }

    /// Reads a manifest, with one of its tests laid over it: its mocks, faults and expectations too.
    pub fn load_test(manifest: impl AsRef<Path>, test: &str) -> Result<System, Problems> {
        System::select(manifest.as_ref(), Selection { profile: None, test: Some(test) })
    }

    fn select(path: &Path, selection: Selection<'_>) -> Result<System, Problems> {
        let (description, problems) =
            Manifest::read(path)?.describe(selection, &Variables::new(|name| std::env::var(name).ok()));
        if problems.is_empty() {
            Ok(System { description, ..System::default() })
        } else {
            Err(Problems::new(&description.source, problems))
        }
    }

    /// The environment that the others extend by default.
    pub fn root(&mut self) -> Environment<'_> {
        self.environment(ROOT)
    }

    /// The environment of this name, which is made if it is new.
    pub fn environment(&mut self, name: &str) -> Environment<'_> {
        Environment {
            name: name.to_owned(),
            described: self.description.environments.entry(name.to_owned()).or_default(),
            embedded: &mut self.embedded,
        }
    }

    /// Adds an instance. One that is no command, reactor or handler is there for [`Session::call`](crate::Session::call).
    pub fn add(&mut self, name: &str, component: impl Into<PathBuf>) -> Result<Instance<'_>, Problems> {
        let instance = description::Instance {
            span: Span::NONE,
            group: name.to_owned(),
            component: Location::File(component.into()).into(),
            environment: None,
            bindings: Vec::new(),
            daemon: false,
            args: Vec::new(),
            settings: Settings::default(),
        };
        if self.description.instances.contains_key(name) {
            return Err(Problem::new(format!("there is already an instance `{name}`")).into());
        }
        self.description.instances.insert(name.to_owned(), instance);
        self.instance(name)
    }

    /// An instance that is already there, to change.
    pub fn instance(&mut self, name: &str) -> Result<Instance<'_>, Problems> {
        let instances = &mut self.description.instances;
        match instances.get_index_of(name) {
            Some(index) => {
                Ok(Instance { name: name.to_owned(), described: &mut instances[index], embedded: &mut self.embedded })
            }
            None => Err(Problem::new(format!("unknown instance `{name}`")).suggest(name, instances.keys()).into()),
        }
    }

    /// Replaces a service's provider wherever it is bound, as a profile does.
    pub fn replace(&mut self, service: &str, provider: Provider) -> Result<&mut System, Problems> {
        let mut layer =
            if self.has_replacements { self.description.overrides.pop().unwrap_or_default() } else { Vec::new() };
        let bound = bind(&mut layer, "the replacements", service, provider, &mut self.embedded);
        self.description.overrides.push(layer);
        self.has_replacements = true;
        bound.map(|()| self)
    }

    /// Mocks one function, written `package:name/interface#function`. The rest reach the provider.
    pub fn mock(&mut self, call: &str) -> Mock<'_> {
        Mock(self.description.scenario.mocks.push_mut(scenario::Mock { pattern: pattern(call), ..Default::default() }))
    }

    /// Records the calls to one function, for [`Report::calls`](crate::Report::calls).
    pub fn spy(&mut self, call: &str) -> &mut System {
        // An expectation that always holds has the name checked.
        let kind = ExpectationKind::Call { pattern: pattern(call), count: Count { at_least: 0, at_most: None } };
        self.description.scenario.expect.push(Expectation { span: Span::NONE, kind });
        self.has_spies = true;
        self
    }

    /// Sets the wall clock at the start of a run.
    pub fn start_time(&mut self, time: SystemTime) -> &mut System {
        self.description.scenario.start_time = Some(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default());
        self
    }

    /// Fails a run that lasts longer on its own clock. A simulation's default is ten minutes, and a real run has none.
    pub fn timeout(&mut self, timeout: Duration) -> &mut System {
        self.description.scenario.timeout = Some(timeout);
        self
    }
}

fn pattern(call: &str) -> CallPattern {
    CallPattern { call: call.to_owned().into(), instance: None, args: None }
}

fn bind(
    bindings: &mut Vec<Binding>,
    place: &str,
    service: &str,
    provider: Provider,
    embedded: &mut Vec<Embedded>,
) -> Result<(), Problems> {
    let binding = provider.into_binding(service, embedded)?;
    if bindings.iter().any(|bound| *bound.key == *binding.key) {
        let problem = Problem::new(format!("`{service}` is bound twice in {place}"));
        return Err(problem.help("bind it in an environment that extends this one, or use `System::replace`").into());
    }
    bindings.push(binding);
    Ok(())
}

/// A named set of bindings, which extends `root` unless told otherwise.
pub struct Environment<'a> {
    name: String,
    described: &'a mut description::Environment,
    embedded: &'a mut Vec<Embedded>,
}

impl Environment<'_> {
    /// Names its parent. With `"null"`, every import that it does not bind is null.
    pub fn extends(self, parent: &str) -> Self {
        self.described.extends = Some(parent.to_owned().into());
        self
    }

    /// Binds a package or an interface. Binding one twice here is an error.
    pub fn bind(self, service: &str, provider: Provider) -> Result<Self, Problems> {
        if self.name == NULL {
            return Err(Problem::new("the `null` environment takes no bindings")
                .help("bind in one that extends it")
                .into());
        }
        bind(&mut self.described.bindings, &format!("`{}`", self.name), service, provider, self.embedded).map(|()| self)
    }
}

/// One program.
pub struct Instance<'a> {
    name: String,
    described: &'a mut description::Instance,
    embedded: &'a mut Vec<Embedded>,
}

impl Instance<'_> {
    /// Names its environment. The default is `root`.
    pub fn environment(self, name: &str) -> Self {
        self.described.environment = Some(name.to_owned().into());
        self
    }

    /// Binds a service for this instance alone. Binding one twice here is an error.
    pub fn bind(self, service: &str, provider: Provider) -> Result<Self, Problems> {
        bind(&mut self.described.bindings, &format!("`{}`", self.name), service, provider, self.embedded).map(|()| self)
    }

    /// Sets its arguments, after its name.
    pub fn args(self, args: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.described.args = args.into_iter().map(Into::into).collect();
        self
    }

    /// Sets an environment variable. It has none of the host's.
    pub fn var(self, name: &str, value: &str) -> Self {
        self.described.settings.vars.insert(name.to_owned(), value.to_owned());
        self
    }

    /// Sets a `wasi:config` value.
    pub fn config(self, key: &str, value: &str) -> Self {
        self.described.settings.config.insert(key.to_owned(), value.to_owned());
        self
    }

    /// Lets the run end without it.
    pub fn daemon(self) -> Self {
        self.described.daemon = true;
        self
    }
}

/// A mock of one function. With nothing more said, it answers every call as `null` would.
pub struct Mock<'a>(&'a mut scenario::Mock);

fn wave(text: &str) -> Option<Wave> {
    Some(Wave { text: text.to_owned(), ..Wave::default() })
}

impl Mock<'_> {
    /// Answers only this instance's calls.
    pub fn instance(self, name: &str) -> Self {
        self.0.pattern.instance = Some(Spanned::from(name.to_owned()));
        self
    }

    /// Answers only calls with these arguments, a WAVE tuple.
    pub fn args(self, tuple: &str) -> Self {
        self.0.pattern.args = wave(tuple);
        self
    }

    /// Answers only this many calls.
    pub fn times(self, count: u64) -> Self {
        self.0.times = Some(count);
        self
    }

    /// Waits first. With no other answer, the call then reaches the provider.
    pub fn delay(self, delay: Duration) -> Self {
        self.0.delay = Some(delay);
        self
    }

    /// Returns this WAVE value.
    pub fn returns(self, value: &str) -> Self {
        self.0.returns = wave(value);
        self
    }

    /// Traps the caller with this message.
    pub fn trap(self, message: &str) -> Self {
        self.0.trap = Some(message.to_owned());
        self
    }
}
