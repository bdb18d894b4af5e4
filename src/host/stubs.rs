//! Stubs for a component's imports, so that one which the host lacks traps when it is called and not when it is linked.
//!
//! A linker cannot be asked what it has. So every import gets a stub first, and the host's definitions replace those
//! that it has.

use wasmtime::Engine;
use wasmtime::component::types::ComponentItem;
use wasmtime::component::{Component, Linker, LinkerInstance, ResourceType};

/// The version of each series of WASI that wasmtime defines. A test fails if one falls behind.
const HOST_VERSIONS: [(&str, &str); 2] = [("0.2.", "0.2.12"), ("0.3.", "0.3.0")];

/// Defines all that the component imports. The linker is left to allow shadowing.
pub(super) fn define<T>(linker: &mut Linker<T>, component: &Component) -> wasmtime::Result<()> {
    let mut stubs = Stubs { engine: component.engine(), resources: Vec::new() };
    linker.allow_shadowing(true);
    for (name, import) in component.component_type().imports(component.engine()) {
        stubs.add(&mut linker.root(), &name_in_host(name), name, import.ty)?;
    }
    Ok(())
}

/// The name that the host would give an interface. The linker resolves an import to any compatible version, but
/// prefers an equal one, so stubs under the import's own version would hide the host's whole interface.
fn name_in_host(import: &str) -> String {
    if let Some((interface, version)) = import.split_once('@')
        && interface.starts_with("wasi:")
        && let Some((_, host_version)) = HOST_VERSIONS.iter().find(|(series, _)| version.starts_with(series))
        && !is_prerelease(version)
    {
        return format!("{interface}@{host_version}");
    }
    import.to_owned()
}

/// A pre-release, such as `0.3.0-rc-2025-09-16`, is compatible with no other version.
fn is_prerelease(version: &str) -> bool {
    version.chars().take_while(|&c| c != '+').any(|c| c == '-')
}

struct Stubs<'a> {
    engine: &'a Engine,
    /// A resource is defined by the first interface that has it. Later ones only use it.
    resources: Vec<ResourceType>,
}

impl Stubs<'_> {
    /// `path` is what the component calls the item, for the message of the trap.
    fn add<T>(
        &mut self,
        linker: &mut LinkerInstance<T>,
        name: &str,
        path: &str,
        item: ComponentItem,
    ) -> wasmtime::Result<()> {
        let message = format!("unknown import: `{path}` has not been defined");
        let trap = move || Err(wasmtime::Error::msg(message.clone()));
        match item {
            ComponentItem::ComponentInstance(interface) => {
                let mut linker = linker.instance(name)?;
                for (name, export) in interface.exports(self.engine) {
                    self.add(&mut linker, name, &format!("{path}#{name}"), export.ty)?;
                }
            }
            ComponentItem::Resource(resource) if !self.resources.contains(&resource) => {
                self.resources.push(resource);
                linker.resource(name, ResourceType::host::<()>(), |_, _| Ok(()))?;
            }
            ComponentItem::ComponentFunc(ty) if ty.async_() => {
                linker.func_new_concurrent(name, move |_, _, _, _| Box::pin(std::future::ready(trap())))?;
            }
            ComponentItem::ComponentFunc(_) => linker.func_new(name, move |_, _, _, _| trap())?,
            _ => {}
        }
        Ok(())
    }
}
