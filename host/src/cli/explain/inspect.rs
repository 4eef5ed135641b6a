//! `envhost inspect`.

use std::collections::HashMap;
use std::path::PathBuf;

use wit_component::WitPrinter;
use wit_parser::decoding::{self, DecodedWasm};

use crate::cli::{Status, terminal};
use crate::link::loader::Loader;
use crate::manifest::description::Location;
use crate::plan::{Components, Fallback, Role};
use crate::services::{self, Catalog};
use crate::types::print::Printer;
use crate::types::{Component, Shape, Side};

/// Shows what a component needs and offers, as WIT, and which of its imports need a binding.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  envhost inspect login.wasm
  envhost inspect login.wasm --full > login.wit")]
pub(in crate::cli) struct Inspect {
    /// A component or a WASI 0.1 module, in binary or in text
    #[arg(value_name = "FILE.wasm")]
    file: PathBuf,
    /// Also prints the packages that the host serves, so that the WIT stands alone
    #[arg(long)]
    full: bool,
}

impl Inspect {
    pub fn execute(self) -> Status {
        let component = Loader::new("".as_ref()).load(&Location::File(self.file.clone()))?;
        let catalog = services::builtin();
        let fallbacks: Vec<(&str, Fallback)> =
            component.imports.iter().map(|import| (import.name.as_str(), Fallback::of(&catalog, import))).collect();
        let wit = without_panics(|| self.wit(&component, &catalog)).unwrap_or_else(|| outline(&component));
        terminal::print(&format!("{}\n{}", self.summary(&component, &fallbacks), annotate(&wit, &fallbacks)));
        Ok(0)
    }

    fn summary(&self, component: &Component, fallbacks: &[(&str, Fallback)]) -> String {
        let what = match Role::of(component) {
            _ if component.was_module => "a WASI 0.1 module, which runs as a command with these imports",
            Role::Command(_) => "a command",
            Role::Reactor(_) => "a reactor",
            Role::Handler(_) => "an HTTP handler",
            Role::Provider if component.exports.is_empty() => "neither a program nor a provider: it exports nothing",
            Role::Provider => "a provider",
        };
        let unbound = fallbacks.iter().filter(|(_, fallback)| matches!(fallback, Fallback::Nothing | Fallback::Unfit));
        let needs = match unbound.map(|(name, _)| format!("//   {name}\n")).collect::<String>().as_str() {
            "" => "// It needs no binding.\n".to_owned(),
            names => format!("// It needs a binding for:\n{names}"),
        };
        format!("// {} is {what}.\n{needs}", self.file.display())
    }

    /// `None` for a component that WIT cannot describe.
    fn wit(&self, component: &Component, catalog: &Catalog) -> Option<String> {
        let decoded = decoding::decode(&component.bytes).ok()?;
        let DecodedWasm::Component(resolve, _) = &decoded else { return None };
        let is_shown = |package: &wit_parser::PackageName| {
            let name = format!("{}:{}", package.namespace, package.name);
            let mut imports = component.imports.iter().filter(|import| import.name.package() == name);
            let is_lacking = |import| matches!(Fallback::of(catalog, import), Fallback::Nothing | Fallback::Unfit);
            self.full || catalog.find(&name).is_none() || imports.any(is_lacking)
        };
        let others =
            resolve.packages.iter().filter(|(id, package)| *id != decoded.package() && is_shown(&package.name));
        let mut printer = WitPrinter::default();
        printer.print(resolve, decoded.package(), &others.map(|(id, _)| id).collect::<Vec<_>>()).ok()?;
        Some(printer.output.to_string())
    }
}

/// The WIT decoder asserts what toolchains always do, and a component that is written by hand may not.
fn without_panics(decode: impl FnOnce() -> Option<String>) -> Option<String> {
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(|_| {}));
    let decoded = std::panic::catch_unwind(std::panic::AssertUnwindSafe(decode));
    std::panic::set_hook(hook);
    decoded.ok().flatten()
}

/// The imports and exports in the manner of WIT, each with its functions.
fn outline(component: &Component) -> String {
    let mut text = "// WIT cannot describe it exactly, so this is an outline.\nworld root {\n".to_owned();
    for interface in component.imports.iter().chain(&component.exports) {
        let verb = if interface.side == Side::Import { "import" } else { "export" };
        let functions = interface.functions.values().map(|function| Printer(None).signature(function));
        match interface.shape {
            Shape::Function => text.extend(functions.map(|signature| format!("  {verb} {signature};\n"))),
            Shape::Type => text += &format!("  {verb} {}: type;\n", interface.name),
            Shape::Instance => {
                text += &format!("  {verb} {}: interface {{\n", interface.name);
                text.extend(interface.own_resources().map(|resource| format!("    resource {};\n", resource.name)));
                text.extend(functions.map(|signature| format!("    {signature};\n")));
                text += "  }\n";
            }
        }
    }
    text + "}\n"
}

/// Says beside each import of the world what it gets when nothing binds it.
fn annotate(wit: &str, fallbacks: &[(&str, Fallback)]) -> String {
    let fallbacks: HashMap<&str, Fallback> = fallbacks.iter().copied().collect();
    let remark = |line: &str| {
        let name = line.strip_prefix("  import ")?.split([' ', ';']).next()?.trim_end_matches(':').replace('%', "");
        Some(match fallbacks.get(name.as_str())? {
            Fallback::Types => "only types".to_owned(),
            Fallback::Host { provider, shared: false } => format!("host: {provider}"),
            Fallback::Host { provider, shared: true } => format!("host: {provider}, shared"),
            Fallback::Unfit => "needs a binding: the host's has another version or other types".to_owned(),
            Fallback::Nothing => "needs a binding".to_owned(),
        })
    };
    let lines = wit.lines().map(|line| match remark(line) {
        Some(remark) => format!("{line:<52} // {remark}\n"),
        None => format!("{line}\n"),
    });
    lines.collect()
}
