//! Calls an export of a core module, which may be one that is yet to be wrapped in a component.
//!
//! Such a module follows the canonical ABI: a string is an address from `cabi_realloc` and a length, and a call must be
//! followed by one of `cabi_post_NAME`. A tool such as componentize-js has its snapshot taken in that state.

use crate::host::invoke::{Call, parse_core};
use anyhow::{Context, Result, anyhow, bail, ensure};
use wasmtime::component::wasm_wave::ast::NodeType;
use wasmtime::component::wasm_wave::untyped::UntypedFuncCall;
use wasmtime::{Func, Instance, Store, Val};

const ALLOCATOR: &str = "cabi_realloc";

pub(super) struct CoreCall {
    function: Func,
    post_return: Option<Func>,
    arguments: Vec<Argument>,
}

enum Argument {
    Number(Val),
    /// It takes two parameters.
    Text(String),
}

impl CoreCall {
    /// A function of an interface, `interface#name`, is also found by its name alone.
    pub fn new<T>(text: &str, store: &mut Store<T>, instance: Instance) -> Result<Self> {
        let call = Call::parse(text, &[]);
        let names: Vec<String> = instance.exports(&mut *store).map(|export| export.name().to_owned()).collect();
        let in_interface = |name: &&String| name.split_once('#').is_some_and(|(_, name)| name == call.name);
        let in_interface = names.iter().filter(|name| !name.starts_with("cabi_")).find(in_interface);
        let name = names.iter().find(|&name| name == call.name).or(in_interface).map_or(call.name, String::as_str);
        let function = instance.get_func(&mut *store, name);
        let function = function.with_context(|| format!("the module exports no function `{name}`"))?;

        let ty = function.ty(&*store);
        let arguments = match instance.get_func(&mut *store, ALLOCATOR) {
            None => call.core_arguments(&ty)?.into_iter().map(Argument::Number).collect(),
            Some(_) => flatten(call.arguments(), &ty).with_context(|| format!("wrong arguments for `{name}`"))?,
        };
        Ok(Self { function, post_return: instance.get_func(store, &format!("cabi_post_{name}")), arguments })
    }

    pub async fn make<T: Send>(self, store: &mut Store<T>, instance: Instance) -> wasmtime::Result<()> {
        let mut arguments = Vec::new();
        for argument in self.arguments {
            match argument {
                Argument::Number(value) => arguments.push(value),
                Argument::Text(text) => {
                    let allocate = instance.get_typed_func::<(i32, i32, i32, i32), i32>(&mut *store, ALLOCATOR)?;
                    let address = allocate.call_async(&mut *store, (0, 0, 1, text.len() as i32)).await?;
                    let memory = instance.get_memory(&mut *store, "memory");
                    let memory = memory.ok_or_else(|| wasmtime::Error::msg("the module exports no `memory`"))?;
                    memory.write(&mut *store, address as u32 as usize, text.as_bytes())?;
                    arguments.extend([address, text.len() as i32].map(Val::I32));
                }
            }
        }
        let mut results = vec![Val::I32(0); self.function.ty(&*store).results().len()];
        self.function.call_async(&mut *store, &arguments, &mut results).await?;
        if let Some(post_return) = self.post_return {
            post_return.call_async(store, &results, &mut []).await?;
        }
        Ok(())
    }
}

/// A core module has no types of the component model, so only the values will do whose form says how they are passed.
fn flatten(arguments: &str, ty: &wasmtime::FuncType) -> Result<Vec<Argument>> {
    let text = format!("f({arguments})");
    let call = UntypedFuncCall::parse(&text).map_err(|error| anyhow!("{error}"))?;
    let (mut params, mut flat) = (ty.params(), Vec::new());
    for node in call.params_node().map(|node| node.as_tuple()).transpose()?.into_iter().flatten() {
        let mut param = || params.next().context("there are too many");
        let word = match node.ty() {
            NodeType::String | NodeType::MultilineString => {
                ensure!(param()?.is_i32() && param()?.is_i32(), "it takes no string there");
                flat.push(Argument::Text(node.as_str(&text)?.into_owned()));
                continue;
            }
            NodeType::Number => &text[node.span()],
            NodeType::BoolTrue => "1",
            NodeType::BoolFalse => "0",
            _ => bail!("`{}` is no number, string or boolean, and a core module takes no other", &text[node.span()]),
        };
        let ty = param()?;
        flat.push(Argument::Number(
            parse_core(&ty, word).with_context(|| format!("`{word}` is no value of type {ty}"))?,
        ));
    }
    ensure!(params.next().is_none(), "there are too few");
    Ok(flat)
}
