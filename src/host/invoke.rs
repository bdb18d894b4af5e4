//! Parses and resolves a call that is given as text: `name`, or `name(1, "two")`.

use anyhow::{Context, Result, anyhow, bail, ensure};
use wasmtime::component::types::ComponentItem;
use wasmtime::component::wasm_wave::{self, untyped::UntypedFuncCall};
use wasmtime::component::{self, Component, ComponentExportIndex};
use wasmtime::{FuncType, Val, ValType};

pub(super) struct Call<'a> {
    pub name: &'a str,
    /// With commas between them.
    arguments: String,
}

impl<'a> Call<'a> {
    /// `words` are the arguments if the text has no parentheses.
    pub fn parse(text: &'a str, words: &[String]) -> Self {
        match text.strip_suffix(')').and_then(|text| text.split_once('(')) {
            Some((name, arguments)) => Self { name: name.trim(), arguments: arguments.to_owned() },
            None => Self { name: text, arguments: words.join(",") },
        }
    }

    pub fn core_arguments(&self, ty: &FuncType) -> Result<Vec<Val>> {
        let words: Vec<_> = self.arguments.split_terminator(',').map(str::trim).collect();
        let (expected, given) = (ty.params().len(), words.len());
        ensure!(expected == given, "`{}` takes {expected} arguments, but got {given}", self.name);
        let parse = |(ty, word)| parse_core(&ty, word).with_context(|| format!("`{word}` is no value of type {ty}"));
        ty.params().zip(words).map(parse).collect()
    }

    /// The arguments in WAVE, with commas between them.
    pub fn arguments(&self) -> &str {
        &self.arguments
    }

    /// Finds the function, at the top or in an exported interface. `interface#name` tells two of one name apart.
    pub fn in_component(&self, component: &Component) -> Result<ComponentCall> {
        let mut functions = component_functions(component);
        let names = functions.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ");
        if functions.iter().any(|(name, _)| name == self.name) {
            functions.retain(|(name, _)| name == self.name);
        } else {
            functions.retain(|(name, _)| name.split_once('#').is_some_and(|(_, name)| name == self.name));
        }
        let (ty, index) = match functions.as_slice() {
            [(_, function)] => function,
            [] => bail!("the component exports no function `{}`; it has: {names}", self.name),
            _ => bail!("the component exports several functions `{}`; name one of: {names}", self.name),
        };
        let types: Vec<_> = ty.params().map(|(_, ty)| ty).collect();
        let text = format!("f({})", self.arguments);
        let arguments = UntypedFuncCall::parse(&text)
            .and_then(|call| call.to_wasm_params(&types))
            .map_err(|error| anyhow!("wrong arguments for `{}`: {error}", self.name))?;
        Ok(ComponentCall { index: *index, arguments, results: ty.results().len() })
    }
}

pub(super) struct ComponentCall {
    index: ComponentExportIndex,
    arguments: Vec<component::Val>,
    results: usize,
}

impl ComponentCall {
    pub async fn make<T: Send>(
        &self,
        store: &mut wasmtime::Store<T>,
        instance: &component::Instance,
    ) -> wasmtime::Result<Vec<component::Val>> {
        let function = instance.get_func(&mut *store, self.index).expect("the index is of this component");
        let mut results = vec![component::Val::Bool(false); self.results];
        function.call_async(store, &self.arguments, &mut results).await?;
        Ok(results)
    }
}

type ComponentFunction = (component::types::ComponentFunc, ComponentExportIndex);

pub(super) fn component_functions(component: &Component) -> Vec<(String, ComponentFunction)> {
    let engine = component.engine();
    let mut functions = Vec::new();
    for (name, _) in component.component_type().exports(engine) {
        match component.get_export(None, name) {
            Some((ComponentItem::ComponentFunc(ty), index)) => functions.push((name.to_owned(), (ty, index))),
            Some((ComponentItem::ComponentInstance(interface), outer)) => {
                for (inner, _) in interface.exports(engine) {
                    if let Some((ComponentItem::ComponentFunc(ty), index)) = component.get_export(Some(&outer), inner) {
                        functions.push((format!("{name}#{inner}"), (ty, index)));
                    }
                }
            }
            _ => {}
        }
    }
    functions
}

pub(super) fn parse_core(ty: &ValType, word: &str) -> Option<Val> {
    // An integer may be signed or unsigned, and in hexadecimal.
    let integer = |bits: u32| {
        let value = word.strip_prefix("0x").map_or_else(|| word.parse(), |digits| i128::from_str_radix(digits, 16));
        value.ok().filter(|value| (-(1 << (bits - 1))..1 << bits).contains(value))
    };
    Some(match ty {
        ValType::I32 => Val::I32(integer(32)? as i32),
        ValType::I64 => Val::I64(integer(64)? as i64),
        ValType::F32 => word.parse::<f32>().ok()?.into(),
        ValType::F64 => word.parse::<f64>().ok()?.into(),
        ValType::V128 | ValType::Ref(_) => return None,
    })
}

pub(super) fn show_core(value: &Val) -> String {
    match value {
        Val::I32(value) => value.to_string(),
        Val::I64(value) => value.to_string(),
        Val::F32(bits) => f32::from_bits(*bits).to_string(),
        Val::F64(bits) => f64::from_bits(*bits).to_string(),
        Val::V128(value) => format!("{:#034x}", value.as_u128()),
        _ if value.ref_().is_some_and(|reference| reference.is_null()) => "null".to_owned(),
        _ => "<reference>".to_owned(),
    }
}

pub(super) fn show_component(value: &component::Val) -> String {
    wasm_wave::to_string(value).unwrap_or_else(|_| "<resource>".to_owned())
}
