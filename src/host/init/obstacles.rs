//! Detects modules that Wizer cannot snapshot. It rejects some of them and panics on others, so rufus checks first.

use anyhow::{Context, Result, anyhow};
use wasmparser::{Operator, Parser, Payload, TypeRef, ValType};

fn obstacle(feature: impl std::fmt::Display) -> anyhow::Error {
    anyhow!("cannot take a snapshot (-w): Wizer does not support {feature}")
}

/// Checks all but the code. A module in a component may import more, since its neighbours' state is captured too.
pub(super) fn check_declarations(wasm: &[u8]) -> Result<()> {
    let in_component = Parser::is_component(wasm);
    for payload in Parser::new(0).parse_all(wasm) {
        match payload? {
            Payload::ImportSection(imports) => {
                for import in imports.into_imports() {
                    let import = import?;
                    let kind = match import.ty {
                        TypeRef::Func(_) => continue,
                        TypeRef::Memory(_) | TypeRef::Table(_) | TypeRef::Global(_) if in_component => continue,
                        TypeRef::Memory(_) => "memory",
                        TypeRef::Table(_) => "table",
                        TypeRef::Global(_) => "global",
                        TypeRef::Tag(_) => "tag",
                        TypeRef::FuncExact(_) => "function of an exact type",
                    };
                    return Err(obstacle(format!("an imported {kind} ({:?} {:?})", import.module, import.name)));
                }
            }
            Payload::MemorySection(memories) => {
                for memory in memories {
                    match memory? {
                        memory if memory.shared => return Err(obstacle("a shared memory")),
                        memory if memory.memory64 && in_component => {
                            return Err(obstacle("a 64-bit memory in a component"));
                        }
                        _ => {}
                    }
                }
            }
            Payload::GlobalSection(globals) => {
                for global in globals {
                    let ty = global?.ty;
                    match ty.content_type {
                        ValType::Ref(_) if ty.mutable => return Err(obstacle("a mutable global of a reference type")),
                        ValType::V128 if ty.mutable && in_component => {
                            return Err(obstacle("a mutable v128 global in a component"));
                        }
                        _ => {}
                    }
                }
            }
            _ => {}
        }
    }
    Ok(())
}

/// Checks the code, and says whether any of it refers to a data segment.
pub(super) fn check_code(wasm: &[u8]) -> Result<bool> {
    let mut uses_data = false;
    for payload in Parser::new(0).parse_all(wasm) {
        let Payload::CodeSectionEntry(body) = payload? else { continue };
        for operator in body.get_operators_reader()?.into_iter_with_offsets() {
            let (operator, offset) = operator.context("invalid code")?;
            if let Some(name) = unrecorded_write(&operator) {
                return Err(obstacle(format!(
                    "the instruction `{name}`, even in code that never runs (at {offset:#x})"
                )));
            }
            uses_data |= matches!(operator, Operator::MemoryInit { .. } | Operator::ArrayNewData { .. });
        }
    }
    Ok(uses_data)
}

/// The instruction's name, if it changes state that a snapshot does not record.
pub(super) fn unrecorded_write(operator: &Operator) -> Option<&'static str> {
    Some(match operator {
        Operator::TableSet { .. } => "table.set",
        Operator::TableGrow { .. } => "table.grow",
        Operator::TableFill { .. } => "table.fill",
        Operator::TableCopy { .. } => "table.copy",
        Operator::TableInit { .. } => "table.init",
        Operator::ElemDrop { .. } => "elem.drop",
        Operator::DataDrop { .. } => "data.drop",
        Operator::StructSet { .. } => "struct.set",
        Operator::ArraySet { .. } => "array.set",
        Operator::ArrayFill { .. } => "array.fill",
        Operator::ArrayCopy { .. } => "array.copy",
        Operator::ArrayInitData { .. } => "array.init_data",
        Operator::ArrayInitElem { .. } => "array.init_elem",
        _ => return None,
    })
}
