//! Describes a system of one program, from the command line alone.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::Run;
use crate::diagnostic::{Problem, Span};
use crate::manifest::description::{Binding, Description, Instance, Location, Provider, Settings};
use crate::manifest::options::{Table, Value};
use crate::types::ServiceKey;

pub(super) fn is_program(file: &Path) -> bool {
    let has_header = || {
        let mut header = [0; 4];
        File::open(file).and_then(|mut file| file.read_exact(&mut header)).is_ok() && header == *b"\0asm"
    };
    file.extension().is_some_and(|extension| extension == "wasm" || extension == "wat")
        || reference(file).is_some()
        || file.is_file() && has_header()
}

fn reference(file: &Path) -> Option<&str> {
    file.to_str().filter(|text| text.starts_with("oci://"))
}

pub(super) fn describe(run: &Run) -> Result<Description, Problem> {
    let vars = run.env.iter().filter_map(|setting| match setting.split_once('=') {
        Some((name, value)) => Some((name.to_owned(), value.to_owned())),
        None => Some((setting.clone(), std::env::var(setting).ok()?)),
    });
    let name = run.file.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let location =
        reference(&run.file).map_or_else(|| Location::File(run.file.clone()), |text| Location::Oci(text.to_owned()));
    let instance = Instance {
        span: Span::NONE,
        group: name.clone(),
        component: location.into(),
        environment: None,
        bindings: mounts(&run.dir)?.into_iter().collect(),
        daemon: false,
        args: run.args.clone(),
        settings: Settings { vars: vars.collect(), ..Settings::default() },
    };
    Ok(Description { instances: [(name, instance)].into(), ..Description::default() })
}

fn mounts(dirs: &[String]) -> Result<Option<Binding>, Problem> {
    let mut mounts = Vec::new();
    for dir in dirs {
        let (host, guest) = dir.split_once("::").unwrap_or((dir, dir));
        if !Path::new(host).is_dir() {
            return Err(Problem::new(format!("`--dir` names `{host}`, which is not a folder")));
        }
        let mount =
            Table::default().with("path", Value::String(host.to_owned())).with("at", Value::String(guest.to_owned()));
        mounts.push(Value::Table(mount).into());
    }
    let key: ServiceKey = "wasi:filesystem".parse().map_err(Problem::new)?;
    let mut binding = Binding::new(key.into(), Some(Provider::Named("dir".to_owned()).into()));
    binding.options = Arc::new(Table::default().with("mounts", Value::List(mounts)));
    Ok((!dirs.is_empty()).then_some(binding))
}
