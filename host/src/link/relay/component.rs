//! Nests the relays of a program in its composition.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use wasm_encoder::{CanonicalOption, ComponentBuilder, ComponentExportKind, ExportKind, ModuleArg, ValType};

use super::code::{Code, Step};
use super::hooks::{Hooks, slot_name};
use super::slots;
use crate::link::encode::{Naming, Nested, Origins, Scope, origin_in};
use crate::link::layout::{Layout, Reach};
use crate::plan::{Definer, Origin};
use crate::types::{Function, ResourceName, Side, Type};

/// What the relays so far have exported, as functions of the outer component.
#[derive(Default)]
pub(in crate::link) struct Relays {
    /// By route.
    pub functions: HashMap<usize, u32>,
    /// For each wrapped resource, what shows a wrapper to the host and what makes a fake one.
    wrappers: HashMap<Origin, [u32; 2]>,
    common_hooks: Option<u32>,
}

/// An import of a node, and the item of the outer component that has its real functions, if any does.
type Served = (usize, usize, Option<u32>);

/// A wrapped resource, with a name for it and the origins that give that name its meaning.
struct Wrapper {
    origin: Origin,
    origins: [(Arc<ResourceName>, Origin); 1],
}

impl Wrapper {
    fn new(origin: &Origin) -> Wrapper {
        let interface = crate::types::ServiceName::new(&origin.interface);
        let name = Arc::new(ResourceName { side: Side::Import, interface, name: origin.name.clone() });
        Wrapper { origin: origin.clone(), origins: [(name, origin.clone())] }
    }

    fn functions(&self, index: usize) -> [Function; 2] {
        let resource = &self.origins[0].0;
        let function = |name, params, result| Function { name, params, result, is_async: false };
        [
            function(format!("show-wrapper{index}"), vec![("it".to_owned(), Type::Borrow(resource.clone()))], None),
            function(format!("make-wrapper{index}"), Vec::new(), Some(Type::Own(resource.clone()))),
        ]
    }
}

impl Relays {
    /// Adds a relay for these imports, if they need one. It wraps the resources of `provider`, if that is a node.
    pub fn add(
        &mut self,
        outer: &mut Scope,
        layout: &Layout,
        served: &[Served],
        provider: Option<usize>,
    ) -> Result<()> {
        let is_its = |origin: &&Origin| provider.is_some_and(|node| origin.definer == Definer::Local(node));
        let wrappers: Vec<Wrapper> = layout.wrapped.iter().filter(is_its).map(Wrapper::new).collect();
        let served = served.iter().filter(|(node, position, _)| layout.relayed(*node, *position).next().is_some());
        let served: Vec<Served> = served.copied().collect();
        if served.is_empty() && wrappers.is_empty() {
            return Ok(());
        }
        let mut relay = Relay::new(Nested::new(outer))?;
        let common = Hooks::common(layout);
        let instance = match self.common_hooks {
            Some(instance) => instance,
            None => {
                *self.common_hooks.insert(relay.nested.parent.import_instance(&common.name, &common.interface, &[])?)
            }
        };
        relay.import_hooks(&common, instance, &[])?;
        for (node, position, real) in &served {
            relay.import_functions(layout, (*node, *position), *real)?;
        }
        for (index, wrapper) in wrappers.iter().enumerate() {
            relay.define_wrapper(index, wrapper)?;
        }
        if common.interface.functions.values().any(|hook| hook.is_async) {
            relay.import_task_builtins();
        }
        let mut lifts = Vec::new();
        for (node, position, real) in served {
            relay.code.begin_import();
            for (index, slot) in slots::of_import(layout, node, position).into_iter().enumerate() {
                let name = |verb: &str| slot_name(verb, node, position, index);
                let steps = relay.slot_steps(self, layout, &wrappers, node, slot, name)?;
                relay.code.add_slot(slot, steps);
            }
            for (route, function) in layout.relayed(node, position) {
                relay.code.add_function(route, function, real.is_some());
                lifts.push((route, function.is_async, relay.declare(route, function, &layout.nodes[node].origins)?));
            }
        }
        let instance = relay.finish(&lifts, &wrappers)?;

        let builder = &mut outer.builder;
        for (route, ..) in lifts {
            let function = builder.alias_export(instance, &format!("call{route}"), ComponentExportKind::Func);
            self.functions.insert(route, function);
        }
        for (index, wrapper) in wrappers.into_iter().enumerate() {
            let ty = builder.alias_export(instance, &format!("wrapper{index}"), ComponentExportKind::Type);
            let functions =
                wrapper.functions(index).map(|it| builder.alias_export(instance, &it.name, ComponentExportKind::Func));
            outer.declared.insert(wrapper.origin.clone(), ty);
            self.wrappers.insert(wrapper.origin, functions);
        }
        Ok(())
    }
}

struct Relay<'a> {
    nested: Nested<'a>,
    code: Code,
    /// The core instance that has the memory.
    heap: u32,
    memory: CanonicalOption,
    realloc: CanonicalOption,
    core_imports: Vec<(String, u32)>,
}

impl<'a> Relay<'a> {
    fn new(mut nested: Nested<'a>) -> Result<Relay<'a>> {
        let builder = &mut nested.scope.builder;
        let module = builder.core_module_raw(None, &wat::parse_str(include_str!("heap.wat"))?);
        let heap = builder.core_instantiate(None, module, []);
        let memory = CanonicalOption::Memory(builder.core_alias_export(None, heap, "memory", ExportKind::Memory));
        let realloc = CanonicalOption::Realloc(builder.core_alias_export(None, heap, "realloc", ExportKind::Func));
        Ok(Relay { nested, code: Code::default(), heap, memory, realloc, core_imports: Vec::new() })
    }

    fn builder(&mut self) -> &mut ComponentBuilder {
        &mut self.nested.scope.builder
    }

    /// Gives the core module a function that takes and returns so many `i32`s.
    fn provide(&mut self, name: &str, (params, results): (usize, usize), function: u32) {
        self.code.import(name, &format!("(param {}) (result {})", "i32 ".repeat(params), "i32 ".repeat(results)));
        self.core_imports.push((name.to_owned(), function));
    }

    /// Imports a function of the outer component, and lowers it.
    fn lower(&mut self, function: &Function, origins: &Origins, item: u32) -> Result<u32> {
        let imported = self.nested.import_function(function, origins, item)?;
        let options =
            [self.memory, self.realloc].into_iter().chain(function.is_async.then_some(CanonicalOption::Async));
        Ok(self.builder().lower_func(None, imported, options.collect::<Vec<_>>()))
    }

    /// Every core value of a hook is an `i32`.
    fn import_hook(&mut self, name: &str, hook: &Function, origins: &Origins, item: u32) -> Result<()> {
        let signature = match (hook.is_async, hook.flat_results()) {
            (false, results @ (0 | 1)) => (hook.flat_params(), results),
            (is_async, _) => (hook.flat_params() + 1, usize::from(is_async)),
        };
        let lowered = self.lower(hook, origins, item)?;
        self.provide(name, signature, lowered);
        Ok(())
    }

    fn import_hooks(&mut self, hooks: &Hooks, instance: u32, origins: &Origins) -> Result<()> {
        hooks.interface.functions.values().try_for_each(|hook| {
            let item = self.nested.parent.builder.alias_export(instance, &hook.name, ComponentExportKind::Func);
            self.import_hook(&hook.name, hook, origins, item)
        })
    }

    /// This comes before any wrapper is defined, so the provider's own resources are the real ones.
    fn import_functions(&mut self, layout: &Layout, (node, position): (usize, usize), real: Option<u32>) -> Result<()> {
        let (origins, import) = (&layout.nodes[node].origins, &layout.nodes[node].component.imports[position]);
        let hooks = Hooks::of_import(layout, node, position);
        let instance = self.nested.parent.import_instance(&hooks.name, &hooks.interface, origins)?;
        self.import_hooks(&hooks, instance, origins)?;
        for (route, function) in layout.relayed(node, position) {
            self.nested.import_resources(function.resources(), origins)?;
            if let Some(real) = real {
                let item = self.nested.parent.function_of(real, import, function);
                let lowered = self.lower(function, origins, item)?;
                self.core_imports.push((format!("real{route}"), lowered));
            }
        }
        Ok(())
    }

    fn define_wrapper(&mut self, index: usize, wrapper: &Wrapper) -> Result<()> {
        // It may be only in the functions of other providers.
        self.nested.import_resources(vec![&wrapper.origins[0].0], &wrapper.origins)?;
        let real = self.nested.scope.declared[&wrapper.origin];
        let forget = self.core_imports.iter().find(|(name, _)| name == "forget").context("a hook is missing")?.1;
        let drop = self.builder().resource_drop(real);
        let instance = self.instantiate(include_str!("destructor.wat"), &[("forget", forget), ("drop", drop)])?;
        let builder = self.builder();
        let destructor = builder.core_alias_export(None, instance, "destroy", ExportKind::Func);
        let ty = builder.type_resource(None, ValType::I32, Some(destructor));
        let (new, rep) = (builder.resource_new(ty), builder.resource_rep(ty));
        let exported = builder.export(format!("wrapper{index}"), ComponentExportKind::Type, ty, None);
        self.nested.scope.declared.insert(wrapper.origin.clone(), exported);
        self.provide(&format!("new-wrapper{index}"), (1, 1), new);
        self.provide(&format!("cell-of{index}"), (1, 1), rep);
        self.code.add_wrapper(index);
        Ok(())
    }

    fn import_task_builtins(&mut self) {
        let builder = self.builder();
        let builtins = [
            ("frame", (0, 1), builder.context_get(ValType::I32, 0)),
            ("set-frame", (1, 0), builder.context_set(ValType::I32, 0)),
            ("new-set", (0, 1), builder.waitable_set_new()),
            ("drop-set", (1, 0), builder.waitable_set_drop()),
            ("join", (2, 0), builder.waitable_join()),
            ("cancel-subtask", (1, 1), builder.subtask_cancel(true)),
            ("drop-subtask", (1, 0), builder.subtask_drop()),
            ("cancel-task", (0, 0), builder.task_cancel()),
        ];
        builtins.into_iter().for_each(|(name, signature, function)| self.provide(name, signature, function));
        self.code.add_subtasks();
    }

    /// What each step of a walk does to a slot of this type. `name` names the slot's own core functions.
    fn slot_steps(
        &mut self,
        relays: &Relays,
        layout: &Layout,
        wrappers: &[Wrapper],
        node: usize,
        slot: &Type,
        name: impl Fn(&str) -> String,
    ) -> Result<Vec<(Step, String)>> {
        let origins = &layout.nodes[node].origins;
        let mut types = self.nested.scope.types(origins, Naming::None);
        let (drop, resource) = match slot {
            Type::Own(resource) | Type::Borrow(resource) => {
                (types.resource(resource).map(|ty| self.builder().resource_drop(ty))?, Some(resource))
            }
            Type::Stream(_) => (types.named(slot).map(|ty| self.builder().stream_drop_readable(ty))?, None),
            _ => (types.named(slot).map(|ty| self.builder().future_drop_readable(ty))?, None),
        };
        self.provide(&name("drop"), (1, 0), drop);
        let call = |verb| format!("(call ${} (local.get $handle))", name(verb));
        let is_borrow = matches!(slot, Type::Borrow(_));
        let origin = resource.map(|resource| origin_in(origins, resource)).transpose()?;
        if let Some(index) = wrappers.iter().position(|wrapper| Some(&wrapper.origin) == origin) {
            return Ok(wrapper_steps(index, is_borrow, call("drop")));
        }
        let wrapped = origin.and_then(|origin| Some((Wrapper::new(origin), relays.wrappers.get(origin)?)));
        if let Some((wrapper, items)) = &wrapped {
            for ((verb, function), item) in ["show", "make"].into_iter().zip(wrapper.functions(0)).zip(*items) {
                self.import_hook(&name(verb), &function, &wrapper.origins, *item)?;
            }
        }
        let is_reached =
            wrapped.is_some() || slot.resources().into_iter().all(|it| layout.reach(node, it) == Reach::Table);
        let show = if is_reached && resource.is_some() { call("show") } else { "(call $saw-opaque)".to_owned() };
        let make =
            if is_reached { put(&format!("(call ${})", name("make"))) } else { "(call $cannot-make)".to_owned() };
        Ok(match is_borrow {
            true => vec![(Step::Show, show), (Step::Release, call("drop"))],
            false => vec![(Step::Show, show), (Step::Discard, call("drop")), (Step::Make, make)],
        })
    }

    /// Defines the type that a relayed function is exported with, and an async one's way to return.
    fn declare(&mut self, route: usize, function: &Function, origins: &Origins) -> Result<u32> {
        let mut types = self.nested.scope.types(origins, Naming::Export);
        let (ty, result) = (types.function(function)?, types.optional(function.result.as_ref())?);
        if function.is_async {
            let options = [self.memory];
            let task_return = self.builder().task_return(result, options);
            self.core_imports.push((format!("return{route}"), task_return));
        }
        Ok(ty)
    }

    fn instantiate(&mut self, text: &str, imports: &[(&str, u32)]) -> Result<u32> {
        let heap = self.heap;
        let builder = self.builder();
        let module = builder.core_module_raw(None, &wat::parse_str(text).context("a relay's code is wrong")?);
        let host =
            builder.core_instantiate_exports(None, imports.iter().map(|(name, it)| (*name, ExportKind::Func, *it)));
        Ok(builder.core_instantiate(
            None,
            module,
            [("heap", ModuleArg::Instance(heap)), ("host", ModuleArg::Instance(host))],
        ))
    }

    /// Returns its instance in the outer component. `lifts` has each route, whether it is async, and its type.
    fn finish(mut self, lifts: &[(usize, bool, u32)], wrappers: &[Wrapper]) -> Result<u32> {
        let (code, imports) = (std::mem::take(&mut self.code), std::mem::take(&mut self.core_imports));
        let imports: Vec<(&str, u32)> = imports.iter().map(|(name, function)| (name.as_str(), *function)).collect();
        let instance = self.instantiate(&code.finish(), &imports)?;
        let export = |builder: &mut ComponentBuilder, name: &str, ty, options: Vec<CanonicalOption>| {
            let core = builder.core_alias_export(None, instance, name, ExportKind::Func);
            let lifted = builder.lift_func(None, core, ty, options);
            builder.export(name, ComponentExportKind::Func, lifted, None);
        };
        for (route, is_async, ty) in lifts {
            let finish = self.builder().core_alias_export(None, instance, &format!("finish{route}"), ExportKind::Func);
            let mut options = vec![self.memory, self.realloc];
            match is_async {
                true => options.extend([CanonicalOption::Async, CanonicalOption::Callback(finish)]),
                false => options.push(CanonicalOption::PostReturn(finish)),
            }
            export(self.builder(), &format!("call{route}"), *ty, options);
        }
        for (index, wrapper) in wrappers.iter().enumerate() {
            for function in wrapper.functions(index) {
                let ty = self.nested.scope.types(&wrapper.origins, Naming::Export).function(&function)?;
                export(self.builder(), &function.name, ty, Vec::new());
            }
        }
        Ok(self.nested.instantiate())
    }
}

/// Code that puts `handle` in the slot.
fn put(handle: &str) -> String {
    format!("(i32.store (local.get $at) {handle})")
}

/// The steps for a wrapper of this relay's own, which gets the cell itself for a borrow.
fn wrapper_steps(index: usize, is_borrow: bool, drop: String) -> Vec<(Step, String)> {
    let cell = if is_borrow {
        "(local.get $handle)".to_owned()
    } else {
        format!("(call $cell-of{index} (local.get $handle))")
    };
    let (show, unwrap) = (format!("(call $show-wrapper{index} {cell})"), put(&format!("(i32.load {cell})")));
    if is_borrow {
        return vec![(Step::Show, show), (Step::Unwrap, unwrap)];
    }
    vec![
        (Step::Show, show),
        (Step::Unwrap, format!("{unwrap} (i32.store {cell} (i32.const 0)) {drop}")),
        (Step::Wrap, put(&format!("(call $wrap{index} (local.get $handle) (call $adopt))"))),
        (Step::Discard, drop),
        (Step::Make, put(&format!("(call $make-wrapper{index})"))),
    ]
}
