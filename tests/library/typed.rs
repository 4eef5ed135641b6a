//! A typed provider's resources, which it keeps to itself.

use envhost::wasmtime::Result;
use envhost::wasmtime::component::{HasSelf, Resource};
use envhost::{Provider, System};
use test::link::things::{self, Bundle, Thing};

use crate::linking::THINGS;
use crate::support::Sandbox;

envhost::wasmtime::component::bindgen!({
    path: "wit/envhost/ids.wit",
    world: "test:link/host",
    inline: "package test:link@1.2.0;
        interface things {
          resource thing {
            constructor(name: string);
            name: func() -> string;
            live: static func() -> u32;
            merge: static func(first: thing, second: thing) -> thing;
          }
          record bundle { label: string, items: list<thing> }
          pack: func(names: list<string>) -> bundle;
          unpack: func(bundle: bundle) -> list<string>;
          names: func(things: list<option<borrow<thing>>>) -> list<string>;
        }
        world host { import things; }",
    wasmtime_crate: envhost::wasmtime,
});

type Handle = Resource<Thing>;

#[derive(Default)]
struct Names(slab::Slab<String>);

impl Names {
    fn take(&mut self, thing: Handle) -> String {
        self.0.remove(thing.rep() as usize)
    }
}

impl things::HostThing for Names {
    fn new(&mut self, name: String) -> Handle {
        Resource::new_own(self.0.insert(name) as u32)
    }

    fn name(&mut self, thing: Handle) -> String {
        self.0[thing.rep() as usize].clone()
    }

    fn live(&mut self) -> u32 {
        self.0.len() as u32
    }

    fn merge(&mut self, first: Handle, second: Handle) -> Handle {
        let name = format!("{}+{}", self.take(first), self.take(second));
        self.new(name)
    }

    fn drop(&mut self, thing: Handle) -> Result<()> {
        self.take(thing);
        Ok(())
    }
}

impl things::Host for Names {
    fn pack(&mut self, names: Vec<String>) -> Bundle {
        let items = names.into_iter().map(|name| things::HostThing::new(self, name)).collect();
        Bundle { label: "packed".to_owned(), items }
    }

    fn unpack(&mut self, bundle: Bundle) -> Vec<String> {
        bundle.items.into_iter().map(|thing| self.take(thing)).chain([bundle.label]).collect()
    }

    fn names(&mut self, things: Vec<Option<Handle>>) -> Vec<String> {
        things.into_iter().flatten().map(|thing| things::HostThing::name(self, thing)).collect()
    }
}

#[test]
fn they_pass_untouched_beside_a_spy_and_cannot_be_mocked() {
    let sandbox = Sandbox::new().guest("link-user").guest("link-shelf");
    let typed = Provider::typed(|_| Names::default(), things::add_to_linker_instance::<_, HasSelf<Names>>);
    let mut system = System::new();
    system.root().bind("test:link", Provider::named("null")).unwrap().bind("test:link/things", typed).unwrap();
    system.root().bind("test:link/shelf", Provider::component(sandbox.path("link-shelf.wasm"))).unwrap();
    system.add("a", sandbox.path("link-user.wasm")).unwrap().args(["things", "shelf"]);
    system.spy("test:link/things#thing.live");
    let report = super::host().simulate(&system, 0).unwrap();
    assert_eq!(
        report.assert_success().stdout("a"),
        [&THINGS[..], &["the shelf sees vase", r#"Some("vase") of 0"#]].concat()
    );
    assert_eq!(report.calls("test:link/things#thing.live").len(), 5);

    system.mock("test:link/things#thing.name").returns(r#""mocked""#);
    let problems = super::host().simulate(&system, 0).unwrap_err().to_string();
    assert!(problems.contains("has a resource of a typed provider"), "{problems}");
}
