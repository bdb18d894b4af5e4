//! A WIT world: its bindings, and the component around a module that implements it.

use crate::script::{Language, runtimes};
use anyhow::{Context, Result, anyhow, bail, ensure};
use std::path::Path;
use wasi_preview1_component_adapter_provider as adapters;
use wit_component::{ComponentEncoder, StringEncoding};
use wit_parser::{Function, LiveTypes, Resolve, Type, TypeDefKind, TypeIdVisitor, WorldId, WorldItem};

/// The folder among the runtimes that has WASI's own WIT.
const WASI: &str = "wasi-wit";
const MAX_FLAGS: usize = 32;

pub struct World {
    resolve: Resolve,
    id: WorldId,
    /// Serves the runtime's calls of WASI preview 1.
    wasi_adapter: &'static [u8],
}

impl World {
    pub fn read(path: &Path, name: Option<&str>) -> Result<Self> {
        let mut resolve = Resolve::default();
        let (package, _) = resolve.push_path(path).map_err(|error| anyhow!("{}", resolve.render_error(&error)))?;
        let id = resolve.select_world(&[package], name).context("cannot choose the world (--world)")?;
        let world = Self { resolve, id, wasi_adapter: adapters::WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER };
        world.check().with_context(|| format!("the world `{}`", world.resolve.worlds[id].name))?;
        Ok(world)
    }

    /// It imports only what every host of `wasi:http` has.
    pub fn http() -> Result<Self> {
        let world = Self::read(&runtimes::find(WASI)?, Some("wasi:http/proxy"))?;
        Ok(Self { wasi_adapter: adapters::WASI_SNAPSHOT_PREVIEW1_PROXY_ADAPTER, ..world })
    }

    /// Refuses what wit-dylib or the runtimes lack.
    fn check(&self) -> Result<()> {
        let (resolve, world) = (&self.resolve, &self.resolve.worlds[self.id]);
        let mut types = LiveTypes::default();
        types.add_world(resolve, self.id);
        for definition in types.iter().map(|id| &resolve.types[id]) {
            match &definition.kind {
                kind @ (TypeDefKind::Future(_)
                | TypeDefKind::Stream(_)
                | TypeDefKind::Map(..)
                | TypeDefKind::FixedLengthList(..)) => bail!("it has a {}, which is not supported", kind.as_str()),
                TypeDefKind::Flags(flags) => {
                    let name = definition.name.as_deref().unwrap_or_default();
                    ensure!((1..=MAX_FLAGS).contains(&flags.flags.len()), "`{name}` must have 1 to {MAX_FLAGS} flags");
                }
                _ => {}
            }
        }
        let mut search = ErrorContextSearch(false);
        search.visit_world(resolve, self.id);
        types.iter().for_each(|id| search.visit_type_def(resolve, &resolve.types[id]));
        ensure!(!search.0, "it has an error-context, which is not supported");
        for item in world.imports.values().chain(world.exports.values()) {
            let functions: Vec<&Function> = match item {
                WorldItem::Interface { id, .. } => resolve.interfaces[*id].functions.values().collect(),
                WorldItem::Function(function) => vec![function],
                WorldItem::Type { .. } => Vec::new(),
            };
            if let Some(function) = functions.iter().find(|function| function.kind.is_async()) {
                bail!("`{}` is async, which is not supported", function.name);
            }
        }
        Ok(())
    }

    /// A shared library that has the canonical ABI of each function, in terms of `interpreters/common/wit/`.
    pub fn bindings(&self) -> Result<Vec<u8>> {
        let create = std::panic::AssertUnwindSafe(|| wit_dylib::create(&self.resolve, self.id, None));
        std::panic::catch_unwind(create).ok().context("wit-dylib cannot make the bindings of this world")
    }

    pub fn wrap(&self, mut module: Vec<u8>) -> Result<Vec<u8>> {
        wit_component::embed_component_metadata(&mut module, &self.resolve, self.id, StringEncoding::UTF8)?;
        let encoder = ComponentEncoder::default().validate(true).module(&module)?;
        encoder.adapter(adapters::WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME, self.wasi_adapter)?.encode()
    }
}

/// It does not descend into named types.
struct ErrorContextSearch(bool);

impl TypeIdVisitor for ErrorContextSearch {
    fn visit_type(&mut self, _: &Resolve, ty: &Type) {
        self.0 |= *ty == Type::ErrorContext;
    }
}

/// The source of a function that makes the exports of `wasi:http/proxy` from a script's handler.
pub fn http_adapter(language: Option<Language>) -> Result<&'static str> {
    match language {
        Some(Language::Lua) => Ok(include_str!("http.lua")),
        Some(Language::JavaScript) => Ok(include_str!("http.js")),
        _ => bail!("--http is for Lua and JavaScript"),
    }
}
