//! The core module of a relay, as text.
//!
//! Each call has a frame in memory, at the local `$at`: its ticket from the host, whether it has been passed on,
//! three words for `subtasks.wat`, its result, and its parameters.

use std::collections::HashMap;

use super::hooks::Verdict;
use super::memory::{self, Form, SCRATCH, flatten, size};
use super::slots::{has_slots, tuples};
use crate::types::{Function, Type};

const RESULT: u32 = 24;
const TICKET: &str = "(i32.load (local.get $at))";
const MOST_FLAT: usize = 16;
const MOST_FLAT_ASYNC: usize = 4;

/// What a walk does to each slot of a value.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Step {
    /// Tells the host of it.
    Show,
    /// Puts the real handle in place of its wrapper.
    Unwrap,
    Wrap,
    /// Drops it if it is owned, since no provider will take it.
    Discard,
    /// Fills it from the host's answer.
    Make,
    /// Drops it if it is borrowed. This step also frees lists and strings.
    Release,
}

#[derive(Default)]
pub(super) struct Code {
    imports: String,
    functions: String,
    /// The walk of each type, as the import at hand means it.
    walks: HashMap<Type, usize>,
    walks_made: usize,
}

/// A tuple in a frame.
struct Part {
    ty: Type,
    offset: u32,
}

impl Part {
    fn address(&self) -> String {
        format!("(i32.add (local.get $at) (i32.const {}))", self.offset)
    }

    /// As the list of one tuple, or of none, that a hook takes.
    fn as_list(&self) -> String {
        format!("{} (i32.const {})", self.address(), size(&self.ty).min(1))
    }

    /// Code that moves it in from a block of its own.
    fn take_from(&self, block: &str) -> String {
        let size = format!("(i32.const {})", size(&self.ty));
        format!("(memory.copy {} {block} {size}) (call $free {block} {size})", self.address())
    }

    /// Its core types, and code that pushes them. That is its address if they would be more than `most`.
    fn arguments(&self, most: usize) -> (String, String) {
        match flatten(&self.ty) {
            flat if flat.len() > most => ("i32".to_owned(), self.address()),
            flat => (flat.join(" "), memory::fetch(&self.ty, self.offset)),
        }
    }
}

fn verdict_is(verdict: Verdict) -> String {
    format!("(i32.eq (i32.and {TICKET} (i32.const 3)) (i32.const {}))", verdict as u32)
}

impl Code {
    pub fn import(&mut self, name: &str, signature: &str) {
        self.imports += &format!("(import \"host\" \"{name}\" (func ${name} {signature}))\n");
    }

    pub fn add_subtasks(&mut self) {
        self.functions += include_str!("subtasks.wat");
    }

    /// A wrapper's representation is a cell, which `destructor.wat` describes.
    pub fn add_wrapper(&mut self, index: usize) {
        self.functions += &format!(
            r#"(func $wrap{index} (param $real i32) (param $object i32) (result i32) (local $cell i32)
              (i32.store (local.tee $cell (call $allocate (i32.const 8))) (local.get $real))
              (i32.store offset=4 (local.get $cell) (local.get $object))
              (call $new-wrapper{index} (local.get $cell)))
            (func $show-wrapper{index} (export "show-wrapper{index}") (param $cell i32)
              (call $saw (i32.load offset=4 (local.get $cell))))
            (func $make-wrapper{index} (export "make-wrapper{index}") (result i32)
              (call $wrap{index} (i32.const 0) (call $take)))"#
        );
    }

    /// Types name resources as one component does, so each import starts anew.
    pub fn begin_import(&mut self) {
        self.walks.clear();
    }

    /// Each step's code has the slot's address in `$at`, and its content in `$handle`.
    pub fn add_slot(&mut self, ty: &Type, steps: Vec<(Step, String)>) {
        let steps: String = steps.iter().map(|(step, code)| only_at(*step, code)).collect();
        self.add_walk(ty, &format!("(local $handle i32) (local.set $handle (i32.load (local.get $at))) {steps}"));
    }

    fn add_walk(&mut self, ty: &Type, body: &str) {
        self.walks_made += 1;
        self.walks.insert(ty.clone(), self.walks_made);
        self.functions += &format!("(func $walk{} (param $at i32) (param $step i32) {body})\n", self.walks_made);
    }

    /// Code that walks the value at `address`, which is none if there is nothing in it to visit.
    fn walk(&mut self, ty: &Type, address: &str, step: &str) -> String {
        if !ty.contains(|ty| matches!(Form::of(ty), Form::Slot | Form::List(_))) {
            return String::new();
        }
        if !self.walks.contains_key(ty) {
            let body = match Form::of(ty) {
                Form::List(element) => self.walk_list(element),
                _ => memory::for_parts(ty, 0, |part, offset, _| {
                    self.walk(part, &format!("(i32.add (local.get $at) (i32.const {offset}))"), "(local.get $step)")
                }),
            };
            self.add_walk(ty, &body);
        }
        format!("(call $walk{} {address} {step})\n", self.walks[ty])
    }

    fn walk_list(&mut self, element: &Type) -> String {
        let stride = size(element);
        let mut each = self.walk(element, "(i32.add (local.get $start) (local.get $done))", "(local.get $step)");
        if !each.is_empty() {
            each = format!(
                "(loop $next (if (i32.lt_u (local.get $done) (local.get $size)) (then
                   {each} (local.set $done (i32.add (local.get $done) (i32.const {stride}))) (br $next))))"
            );
        }
        format!(
            "(local $start i32) (local $size i32) (local $done i32)
             (local.set $start (i32.load (local.get $at)))
             (local.set $size (i32.mul (i32.load offset=4 (local.get $at)) (i32.const {stride})))
             {each} {}",
            only_at(Step::Release, "(call $free (local.get $start) (local.get $size))")
        )
    }

    fn step(&mut self, part: &Part, step: Step) -> String {
        match step == Step::Release || has_slots(&part.ty) {
            true => self.walk(&part.ty, &part.address(), &format!("(i32.const {})", step as u32)),
            false => String::new(),
        }
    }

    /// Exports `call{route}`, and `finish{route}` as its callback or its post-return.
    pub fn add_function(&mut self, route: usize, function: &Function, has_provider: bool) {
        let [params, result] = tuples(function);
        let params = Part { ty: params, offset: RESULT + size(&result).next_multiple_of(8) };
        let result = Part { ty: result, offset: RESULT };
        let frame_size = format!("(i32.const {})", params.offset + size(&params.ty));
        let receive = match function.flat_params() > MOST_FLAT {
            true => params.take_from("(local.get 0)"),
            false => memory::store(&params.ty, params.offset, |index| format!("(local.get {index})")),
        };
        let call = Call {
            route,
            open: format!(
                "(local.set $at (call $allocate {frame_size})) {receive} {}
                 (i32.store (local.get $at) (call $before{route} {}))",
                self.step(&params, Step::Show),
                params.as_list(),
            ),
            returned: format!(
                "{} {} (call $after{route} {TICKET} {})",
                self.step(&result, Step::Wrap),
                self.step(&result, Step::Show),
                result.as_list(),
            ),
            answer: format!(
                "{} (call $answer{route} {TICKET} (i32.const {SCRATCH})) {} {}",
                self.step(&params, Step::Discard),
                result.take_from(&format!("(i32.load (i32.const {SCRATCH}))")),
                self.step(&result, Step::Make),
            ),
            close: format!("(call $free (local.get $at) {frame_size})"),
            params,
            result,
            has_provider,
        };
        if function.is_async { self.add_async(&call) } else { self.add_plain(&call) }
    }

    fn add_plain(&mut self, call: &Call) {
        let Call { route, params, result, open, returned, answer, close, .. } = call;
        let (param_types, arguments) = params.arguments(MOST_FLAT);
        let (result_type, give) = result.arguments(1);
        let flat_results = flatten(&result.ty).len();
        let (signature, real) = match flat_results {
            0 => (format!("(param {param_types})"), format!("{arguments} (call $real{route})")),
            1 => (
                format!("(param {param_types}) (result {result_type})"),
                memory::store(&result.ty, result.offset, |_| {
                    format!("(block (result {result_type}) {arguments} (call $real{route}))")
                }),
            ),
            _ => {
                (format!("(param {param_types} i32)"), format!("{arguments} {} (call $real{route})", result.address()))
            }
        };
        let real = self.real(call, &signature, real);
        let (unwrap, release) = (self.step(params, Step::Unwrap), self.step(params, Step::Release));
        // A result in memory must last until the caller has read it.
        let (now, later) = match flat_results {
            0 | 1 => (close.as_str(), String::new()),
            _ => {
                let release = self.step(result, Step::Release);
                ("", format!("(local.set $at (i32.sub (local.get 0) (i32.const {RESULT}))) {release} {close}"))
            }
        };
        self.functions += &format!(
            r#"(func $relay{route} (export "call{route}") (param {param_types}) (result {result_type}) (local $at i32)
              {open} (if {passes} (then {unwrap} {real} {returned}) (else {answer})) {release} {give} {now})
            (func $finish{route} (export "finish{route}") (param {result_type}) (local $at i32) {later})"#,
            passes = verdict_is(Verdict::Pass),
        );
    }

    /// A subtask's status is 2 if it returned, 3 if it was cancelled before it took its arguments, and 4 if after.
    fn add_async(&mut self, call: &Call) {
        let Call { route, params, result, open, returned, answer, close, .. } = call;
        let (param_types, _) = params.arguments(MOST_FLAT);
        let (real_types, arguments) = params.arguments(MOST_FLAT_ASYNC);
        let (result_types, give) = result.arguments(MOST_FLAT);
        let (pointer_type, pointer) =
            if size(&result.ty) == 0 { ("", String::new()) } else { ("i32", result.address()) };
        let real = self.real(
            call,
            &format!("(param {real_types} {pointer_type}) (result i32)"),
            format!("{arguments} {pointer} (call $real{route})"),
        );
        self.import(&format!("return{route}"), &format!("(param {result_types})"));
        let [unwrap, wrap, discard, release] =
            [Step::Unwrap, Step::Wrap, Step::Discard, Step::Release].map(|step| self.step(params, step));
        let release_result = self.step(result, Step::Release);
        self.functions += &format!(
            r#"(func $resume{route} (param $at i32) (param $status i32) (result i32) (local $code i32)
              (if (local.tee $code (call $await (local.get $at) (local.get $status))) (then (return (local.get $code))))
              (block $cancelled
                (if (i32.load offset=4 (local.get $at))
                  (then
                    (if (i32.eq (local.get $status) (i32.const 3)) (then {wrap} {discard}))
                    (br_if $cancelled (i32.ne (local.get $status) (i32.const 2)))
                    {returned})
                  (else
                    (if (i32.load offset=8 (local.get $at)) (then {discard} (br $cancelled)))
                    (if {passes}
                      (then
                        (i32.store offset=4 (local.get $at) (i32.const 1))
                        {unwrap} (local.get $at) {real} (call $resume{route}) return))
                    {answer}))
                {release} {give} (call $return{route}) {release_result} {close} (return (i32.const 0)))
              (call $cancelled {TICKET}) {release} (call $cancel-task) {close} (i32.const 0))
            (func $relay{route} (export "call{route}") (param {param_types}) (result i32) (local $at i32)
              {open}
              (memory.fill (i32.add (local.get $at) (i32.const 4)) (i32.const 0) (i32.const 16))
              (call $set-frame (local.get $at))
              (call $resume{route} (local.get $at)
                (if (result i32) {waits} (then (call $wait {TICKET} (local.get $at))) (else (i32.const 2)))))
            (func $finish{route} (export "finish{route}") (param $event i32) (param i32) (param $status i32) (result i32)
              (call $resume{route} (call $frame)
                (call $status-after (call $frame) (local.get $event) (local.get $status))))"#,
            passes = verdict_is(Verdict::Pass),
            waits = verdict_is(Verdict::Wait),
        );
    }

    /// Imports the real function, and returns the `code` that calls it. The host lets no call pass to a double.
    fn real(&mut self, call: &Call, signature: &str, code: String) -> String {
        if !call.has_provider {
            return "unreachable".to_owned();
        }
        self.import(&format!("real{}", call.route), signature);
        code
    }

    pub fn finish(self) -> String {
        let Code { imports, functions, .. } = self;
        format!(
            r#"(module $envhost
              (import "heap" "memory" (memory 1))
              (import "heap" "allocate" (func $allocate (param i32) (result i32)))
              (import "heap" "free" (func $free (param i32 i32)))
              {imports} {functions})"#
        )
    }
}

fn only_at(step: Step, code: &str) -> String {
    format!("(if (i32.eq (local.get $step) (i32.const {})) (then {code}))\n", step as u32)
}

/// What plain and async functions have in common.
struct Call {
    route: usize,
    params: Part,
    result: Part,
    has_provider: bool,
    /// Makes the frame, and shows the call to the host.
    open: String,
    /// Shows the provider's result to the host.
    returned: String,
    /// Takes the result from the host instead.
    answer: String,
    /// Frees the frame.
    close: String,
}
