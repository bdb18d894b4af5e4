//! Readies an instrumented module or component for recording: its probe gets a body, its runtime gets probes, and both
//! get a memory to count in.

use super::layout::{ENGINE_SECTION, Layout, SECTION};
use super::runtime_probes::Probes;
use super::{Profile, keys, site_counts};
use crate::wasm::sections::{Section, Sections, walk};
use crate::wasm::{Body, Code, Edits, Module, Signature, component, link};
use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use wasm_encoder::{
    Alias, CanonicalFunctionSection, CanonicalOption, ComponentAliasSection, ComponentExportKind,
    ComponentExportSection, ComponentSection, ComponentTypeSection, ComponentValType, ConstExpr, Encode, ExportKind,
    MemoryType, PrimitiveValType, SectionId,
};
use wasmparser::{FuncType, Parser, ValType, ValidPayload, Validator, WasmFeatures};

/// A core function that gives the address of the counts' address and length.
const LOCATE: &str = "rufus.counts.address";

/// Records a profile on any engine that has several memories.
///
/// Run [`Self::wasm`], and give [`Self::profile`] the bytes of its export [`Self::EXPORT`]. In a module that is a
/// memory, and in a component a `func() -> list<u8>`.
pub struct Recorder {
    wasm: Vec<u8>,
    layout: Layout,
}

impl Recorder {
    /// The export that has the counts.
    pub const EXPORT: &str = "rufus-counts";

    /// Takes a binary module or component that was made with [`Options::instrument`](crate::Options::instrument).
    pub fn new(instrumented: &[u8]) -> Result<Self> {
        let mut layouts = Vec::new();
        let mut arm_module = |bytes: &[u8]| {
            let Some((wasm, layout)) = arm(bytes)? else { return Ok(None) };
            layouts.push(layout);
            Ok(Some(wasm))
        };
        let is_component = component::is_component(instrumented);
        let mut wasm = match is_component {
            true => component::map_modules(instrumented, &mut arm_module)?,
            false => arm_module(instrumented)?.unwrap_or_default(),
        };
        let layout = layouts.pop().context("there is nothing to record: build it with --instrument")?;
        ensure!(layouts.is_empty(), "it has several instrumented modules, and only one can be recorded");
        if is_component {
            export_counts(&mut wasm)?;
        }
        Ok(Self { wasm, layout })
    }

    /// What to run.
    pub fn wasm(&self) -> &[u8] {
        &self.wasm
    }

    /// What these counts say.
    pub fn profile(&self, counts: &[u8]) -> Result<Profile> {
        self.layout.profile(counts).context("the counts are not those of this module")
    }
}

/// `None` if the module is not instrumented.
fn arm(wasm: &[u8]) -> Result<Option<(Vec<u8>, Layout)>> {
    let sections = walk(wasm)?;
    let section = |wanted| sections.iter().filter_map(Section::as_custom).find(|&(name, _)| name == wanted);
    let Some((_, layout)) = section(SECTION) else { return Ok(None) };
    let mut layout = Layout::read(layout).with_context(|| format!("cannot read the section `{SECTION}`"))?;
    if let Some((name, engine)) = section(ENGINE_SECTION) {
        layout.read_engine(engine).with_context(|| format!("cannot read the section `{name}`"))?;
    }

    let module = Module::read(wasm)?;
    let memory = module.memory_count();
    let defined = |name| module.abi_exports(&[name]).map(|it| it.index).find(|&index| module.code(index).is_some());
    let (probe, saver) = (defined("probe").context("its probe is no longer exported")?, defined("save.key"));
    layout.saves_keys = saver.is_some();
    let mut locate = Body { signature: Signature::New(FuncType::new([], [ValType::I32])), code: Code::default() };
    locate.code.bytes.push(0);
    locate.code.sink().i32_const(0).end();
    let (count, count_index) = (site_counts::count_helper(memory), module.function_count() + 1);
    let runtime = probe_runtime(&module, &mut layout, count_index)?;
    let counting = (probe, layout.counting_probe(memory, count_index));
    let saving = saver.zip(layout.keys()).map(|(saver, area)| (saver, keys::saver(memory, area)));
    let body =
        |(function, code)| (function, Body { signature: Signature::Declared(module.type_index(function)), code });
    let edits = Edits {
        replaced: saving.into_iter().chain([counting]).chain(runtime).map(body).collect(),
        added: vec![(&locate, LOCATE.into()), (&count, "rufus.count".into())],
        exports: vec![(LOCATE, module.function_count())],
        ..Edits::default()
    };
    let wasm = with_memory(wasm, memory, &layout)?;
    Ok(Some((link(&Module::read(&wasm)?, &edits)?.into_valid()?, layout)))
}

/// Adds the runtime's functions to the layout, and gives their code with probes. `count` is the helper's index.
fn probe_runtime(module: &Module, layout: &mut Layout, count: u32) -> Result<Vec<(u32, Code)>> {
    let (runtime, first) = (layout.runtime_in(module), layout.functions.len());
    let probes: Vec<Probes> = runtime.par_iter().map(|&(it, _)| Probes::find(module, it)).collect::<Result<_, _>>()?;
    let (mut probed, mut numbers) = (Vec::new(), FxHashMap::default());
    for ((function, key), probes) in runtime.into_iter().zip(probes).filter(|(_, probes)| probes.fit()) {
        numbers.insert(function, layout.functions.len() as u32);
        layout.functions.push((key, probes.sites(module)));
        probed.push((function, probes));
    }
    layout.table.extend(module.table_entries().filter_map(|(slot, function)| Some((slot, *numbers.get(&function)?))));
    let insert = |((function, probes), start): ((u32, Probes), usize)| {
        Ok((function, probes.insert(module, module.memory_count(), start, count)?))
    };
    probed.into_iter().zip(layout.starts().skip(first)).map(insert).collect()
}

/// The module, with one more memory, exported and filled for this layout.
fn with_memory(module: &[u8], index: u32, layout: &Layout) -> Result<Vec<u8>> {
    use SectionId::{Data, DataCount, Export, Global, Memory, Tag};
    let (size, contents) = layout.memory()?;
    let (mut memory, mut export, mut data) = (Vec::new(), Vec::new(), vec![2]);
    let minimum = size.div_ceil(1 << 16).into();
    MemoryType { minimum, maximum: None, memory64: false, shared: false, page_size_log2: None }.encode(&mut memory);
    Recorder::EXPORT.encode(&mut export);
    ExportKind::Memory.encode(&mut export);
    index.encode(&mut export);
    index.encode(&mut data);
    ConstExpr::i32_const(0).encode(&mut data);
    contents.encode(&mut data);

    let mut sections = Sections::of(module)?;
    sections.ensure(Memory, &[Tag, Global, Export]);
    sections.ensure(Data, &[]);
    for (id, entry) in [(Memory, memory), (Export, export), (Data, data), (DataCount, Vec::new())] {
        sections.push_entry(id, &entry)?;
    }
    Ok(sections.finish())
}

/// A host sees nothing of a component's core instances, so the component gets a function that returns the counts.
fn export_counts(component: &mut Vec<u8>) -> Result<()> {
    let (mut validator, mut types) = (Validator::new_with_features(WasmFeatures::all()), None);
    for payload in Parser::new(0).parse_all(component) {
        if let ValidPayload::End(end) = validator.payload(&payload?)? {
            types = Some(end);
        }
    }
    let types = types.context("the component has no end")?;
    let types = types.as_ref();
    let has_counts = |&index: &u32| types[types.core_instance_at(index)].exports(types).contains_key(LOCATE);
    let instance = (0..types.core_instance_count()).find(has_counts);
    let instance = instance.context("the component does not instantiate its instrumented module")?;

    let mut aliases = ComponentAliasSection::new();
    aliases.alias(Alias::CoreInstanceExport { instance, kind: ExportKind::Func, name: LOCATE });
    aliases.alias(Alias::CoreInstanceExport { instance, kind: ExportKind::Memory, name: Recorder::EXPORT });
    aliases.append_to_component(component);
    let (mut new_types, list) = (ComponentTypeSection::new(), types.component_type_count());
    new_types.defined_type().list(PrimitiveValType::U8);
    new_types.function().params::<_, ComponentValType>([]).result(Some(ComponentValType::Type(list)));
    new_types.append_to_component(component);
    let mut lifted = CanonicalFunctionSection::new();
    lifted.lift(types.function_count(), list + 1, [CanonicalOption::Memory(types.memory_count())]);
    lifted.append_to_component(component);
    let mut exports = ComponentExportSection::new();
    exports.export(Recorder::EXPORT, ComponentExportKind::Func, types.component_function_count(), None);
    exports.append_to_component(component);
    Ok(())
}
