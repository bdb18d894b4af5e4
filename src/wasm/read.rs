//! Parses and validates a module, and keeps what the later stages ask about.

use super::{FEATURES, Global, Module, Source, TableInfo};
use crate::intrinsics::Intrinsic;
use anyhow::{Context, Result};
use wasmparser::{
    CompositeInnerType, ConstExpr, Element, ElementItems, ElementKind, ExternalKind, Import, KnownCustom, Name,
    NameMap, Operator, Parser, Payload, TableInit, TableType, TypeRef, ValidPayload, Validator,
};

impl<'a> Module<'a> {
    pub fn read(bytes: &'a [u8]) -> Result<Self> {
        let mut module = Self { bytes, ..Self::default() };
        let mut validator = Validator::new_with_features(FEATURES);
        let mut parser = Parser::new(0);
        parser.set_features(FEATURES);
        let mut bodies = Vec::new();
        for payload in parser.parse_all(bytes) {
            let payload = payload.context("the module is damaged or cut short")?;
            match validator.payload(&payload).context("the module is not valid")? {
                ValidPayload::Func(function, body) => {
                    module.resources.get_or_insert(function.resources);
                    bodies.push(body.range());
                }
                ValidPayload::End(types) => {
                    let ids = (0..module.types.len() as u32).map(|index| types.as_ref().core_type_at_in_module(index));
                    module.type_ids = ids.collect();
                    module.type_of_id = module.type_ids.iter().copied().zip(0..).collect();
                }
                _ => {
                    module.sections.extend(payload.as_section());
                    module.section(payload)?;
                }
            }
        }
        module.scan(bodies).context("the module is not valid")?;
        Ok(module)
    }

    fn section(&mut self, payload: Payload<'a>) -> Result<()> {
        match payload {
            Payload::TypeSection(groups) => {
                for group in groups {
                    self.types.extend(group?.into_types().map(|ty| match ty.composite_type.inner {
                        CompositeInnerType::Func(signature) => Some(signature),
                        _ => None,
                    }));
                }
            }
            Payload::ImportSection(imports) => imports.into_imports().try_for_each(|import| self.import(import?))?,
            Payload::FunctionSection(types) => self.functions.extend(types.into_iter().collect::<Result<Vec<_>, _>>()?),
            Payload::TableSection(tables) => {
                for table in tables {
                    let table = table?;
                    let fill = if let TableInit::Expr(init) = &table.init { self.note_functions(init) } else { None };
                    self.add_table(table.ty, Source::Defined, fill);
                }
            }
            Payload::MemorySection(memories) => {
                for memory in memories {
                    self.memories.push((memory?, Source::Defined));
                }
            }
            Payload::TagSection(tags) => {
                for tag in tags {
                    self.tags.push(tag?.func_type_idx);
                }
            }
            Payload::GlobalSection(globals) => {
                for global in globals {
                    let wasmparser::Global { ty, init_expr } = global?;
                    let function = self.note_functions(&init_expr).map(u64::from);
                    let constant = function.or_else(|| self.evaluate(&init_expr)).filter(|_| !ty.mutable);
                    self.globals.push(Global { ty, source: Source::Defined, constant });
                }
            }
            Payload::ExportSection(exports) => {
                for export in exports {
                    let export = export?;
                    match export.kind {
                        ExternalKind::Func => self.escaping.push(export.index),
                        ExternalKind::Table => self.tables[export.index as usize].exported = true,
                        _ => {}
                    }
                    self.exports.push(export);
                }
            }
            Payload::StartSection { func, .. } => self.escaping.push(func),
            Payload::ElementSection(elements) => elements.into_iter().try_for_each(|element| self.element(element?))?,
            Payload::DataSection(data) => self.data = data.into_iter().collect::<Result<_, _>>()?,
            Payload::CustomSection(section) => {
                // A damaged name section does not make a module invalid.
                if let KnownCustom::Name(subsections) = section.as_known() {
                    for subsection in subsections.into_iter().map_while(Result::ok) {
                        let pairs = |names: NameMap<'a>| {
                            names.into_iter().map_while(Result::ok).map(|naming| (naming.index, naming.name))
                        };
                        match subsection {
                            Name::Function(names) => self.function_names.extend(pairs(names)),
                            Name::Global(names) => self.global_names.extend(pairs(names)),
                            _ => {}
                        }
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn import(&mut self, import: Import<'a>) -> Result<()> {
        let signature = if let TypeRef::Func(ty) = import.ty { Some(self.signature(ty)) } else { None };
        let intrinsic = Intrinsic::of_import(import.module, import.name, signature)?;
        match import.ty {
            TypeRef::Func(ty) | TypeRef::FuncExact(ty) => {
                self.functions.push(ty);
                self.imports.push(intrinsic);
            }
            TypeRef::Table(ty) => self.add_table(ty, Source::Imported, None),
            TypeRef::Memory(ty) => self.memories.push((ty, Source::Imported)),
            TypeRef::Global(ty) => {
                self.global_names.push((self.global_count(), import.name));
                self.globals.push(Global { ty, source: Source::Imported, constant: None });
            }
            TypeRef::Tag(tag) => self.tags.push(tag.func_type_idx),
        }
        Ok(())
    }

    fn add_table(&mut self, ty: TableType, source: Source, fill: Option<u32>) {
        self.tables.push(TableInfo { ty, source, entries: Some(Default::default()), fill, exported: false });
    }

    fn element(&mut self, element: Element) -> Result<()> {
        let functions: Vec<Option<u32>> = match element.items {
            ElementItems::Functions(items) => items.into_iter().map(|item| item.map(Some)).collect::<Result<_, _>>()?,
            ElementItems::Expressions(_, items) => {
                items.into_iter().map(|item| Ok(self.note_functions(&item?))).collect::<Result<_>>()?
            }
        };
        self.escaping.extend(functions.iter().flatten());
        if let ElementKind::Active { table_index, offset_expr } = element.kind {
            let offset = self.evaluate(&offset_expr);
            let entries = &mut self.tables[table_index.unwrap_or(0) as usize].entries;
            match (offset, entries.as_mut()) {
                (Some(offset), Some(entries)) => entries.extend((offset..u64::MAX).zip(functions)),
                _ => *entries = None,
            }
        }
        Ok(())
    }

    /// Records the functions that an expression refers to as escaping. Returns the function that it evaluates to, if
    /// any.
    fn note_functions(&mut self, expression: &ConstExpr) -> Option<u32> {
        let mut result = None;
        for operator in expression.get_operators_reader().into_iter().map_while(Result::ok) {
            match operator {
                Operator::RefFunc { function_index } => {
                    self.escaping.push(function_index);
                    result = Some(function_index);
                }
                Operator::GlobalGet { global_index } => {
                    let global = self.global(global_index);
                    result = global.constant.filter(|_| global.ty.content_type.is_reference_type()).map(|f| f as u32);
                }
                Operator::End => {}
                _ => result = None,
            }
        }
        result
    }

    /// The bits of a constant expression, if it is a number that does not depend on an import.
    pub(super) fn evaluate(&self, expression: &ConstExpr) -> Option<u64> {
        let mut stack: Vec<u64> = Vec::new();
        for operator in expression.get_operators_reader() {
            let mut binary = |op: fn(u64, u64) -> u64| stack.pop().zip(stack.pop()).map(|(b, a)| op(a, b));
            let narrow = u64::from(u32::MAX);
            let value = match operator.ok()? {
                Operator::I32Const { value } => value as u64 & narrow,
                Operator::I64Const { value } => value as u64,
                Operator::F32Const { value } => value.bits().into(),
                Operator::F64Const { value } => value.bits(),
                Operator::GlobalGet { global_index } => self.global(global_index).constant?,
                Operator::I32Add => binary(u64::wrapping_add)? & narrow,
                Operator::I32Sub => binary(u64::wrapping_sub)? & narrow,
                Operator::I32Mul => binary(u64::wrapping_mul)? & narrow,
                Operator::I64Add => binary(u64::wrapping_add)?,
                Operator::I64Sub => binary(u64::wrapping_sub)?,
                Operator::I64Mul => binary(u64::wrapping_mul)?,
                Operator::End => break,
                _ => return None,
            };
            stack.push(value);
        }
        stack.pop()
    }
}
