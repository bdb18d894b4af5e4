//! Finds classes on the class path, and compiles them.
//!
//! A class is *loaded* once it is a global. A snapshot has all classes compiled, but a program cannot tell: each is
//! still loaded when it is first asked for.

use crate::class::{self, Class, Format};
use crate::compiler::{self, Context};
use crate::function::Function;
use crate::memory::stack::Budget;
use crate::memory::{Value, heap};
use crate::symbol::Symbol;
use crate::syntax::{self, ClassDefinition, Side};
use crate::{Global, leak, library, primitives, wasi};
use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::io::ErrorKind;

/// Before the program runs.
pub const WHOLE_STACK: Budget = Budget(400 << 10);

/// What the host's stack has beyond any budget, and what one level of an expression or one superclass takes of it.
const RESERVE_BYTES: i32 = 48 << 10;
const LEVEL_BYTES: i32 = 1 << 10;

static CLASS_PATH: Global<OnceCell<Vec<String>>> = Global(OnceCell::new());

/// A class that waits for its superclass has `None`.
static COMPILED: Global<RefCell<BTreeMap<String, Option<&Class>>>> = Global(RefCell::new(BTreeMap::new()));

/// Loads the core classes.
pub fn start(class_path: &[&str]) -> Result<(), String> {
    CLASS_PATH.get_or_init(|| class_path.iter().map(|&folder| folder.to_owned()).collect());
    for folder in &class_path[1..] {
        if let Err(error) = wasi::list(folder) {
            wasi::print_error(&format!("som: warning: cannot open {folder}, which is on the class path: {error}\n"));
        }
    }
    for (name, _) in class::CORE {
        load(name, WHOLE_STACK)?;
    }
    let system = heap::permanent(&class::SYSTEM, &[]).into();
    for (name, value) in [("nil", Value::NIL), ("true", Value::TRUE), ("false", Value::FALSE), ("system", system)] {
        Symbol::new(name).define_global(value);
    }
    Ok(())
}

/// Nothing, if there is no such class.
pub fn load(name: &str, budget: Budget) -> Result<Option<&'static Class>, String> {
    let class = compile(name, budget)?;
    for class in class.into_iter().flat_map(Class::ancestors).filter(|it| it.name().global.get() == Value::ABSENT) {
        class.name().define_global(class.object());
    }
    Ok(class)
}

/// Compiles all that a program could load, and returns those classes and their metaclasses.
pub fn compile_class_path() -> Result<Vec<&'static Class>, String> {
    let files: Vec<String> = CLASS_PATH.get().into_iter().flatten().flat_map(|it| wasi::list(it)).flatten().collect();
    let names = files.iter().filter_map(|file| file.strip_suffix(".som"));
    for name in names.chain(library::CLASSES.iter().map(|(name, _)| *name)) {
        compile(name, WHOLE_STACK)?;
    }
    Ok(COMPILED.borrow().values().flatten().flat_map(|&class| [class, class.object().class()]).collect())
}

/// The name of the class's file, and its text.
fn find_source(name: &str) -> Result<Option<(String, String)>, String> {
    if !name.chars().all(|character| character.is_alphanumeric() || character == '_') {
        return Ok(None);
    }
    for folder in CLASS_PATH.get().into_iter().flatten() {
        let file = format!("{folder}/{name}.som").trim_start_matches("./").to_owned();
        match wasi::read_text(&file) {
            Ok(source) => return Ok(Some((file, source))),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied) => {}
            Err(error) => return Err(format!("cannot read {file}: {error}")),
        }
    }
    let built_in = library::CLASSES.iter().find(|(known, _)| *known == name);
    Ok(built_in.map(|(_, source)| (format!("<library>/{name}.som"), (*source).to_owned())))
}

pub fn compile(name: &str, budget: Budget) -> Result<Option<&'static Class>, String> {
    if let Some(&known) = COMPILED.borrow().get(name) {
        return known.map(Some).ok_or_else(|| format!("{name} inherits from itself"));
    }
    let Some((file, source)) = find_source(name)? else { return Ok(None) };
    let max_depth = ((budget.0.min(WHOLE_STACK.0) + RESERVE_BYTES) / LEVEL_BYTES).max(0) as u32;
    let in_file = |error: syntax::Error| format!("{file}:{}: {}", error.line, error.message);
    let definition = syntax::parse(&source, max_depth).map_err(in_file)?;
    let problem = |message: &str| in_file(syntax::Error { line: definition.line, message: message.to_owned() });
    if definition.name != name {
        return Err(problem(&format!("this file must define {name}, not {}", definition.name)));
    }
    if max_depth == 0 {
        return Err(problem("this class has too many subclasses below it"));
    }

    COMPILED.borrow_mut().insert(name.to_owned(), None);
    let superclass = definition.superclass.as_deref().map(|superclass| {
        let missing = || problem(&format!("cannot find the superclass {superclass}"));
        compile(superclass, Budget(budget.0.min(WHOLE_STACK.0) - LEVEL_BYTES))?.ok_or_else(missing)
    });
    let class = create(&definition, superclass.transpose()?).map_err(problem)?;
    add_methods(class, &definition.instance_side, &file, max_depth).map_err(in_file)?;
    COMPILED.borrow_mut().insert(name.to_owned(), Some(class));
    // `Object class` inherits from `Class`, which inherits from `Object`.
    if name == "Object" {
        compile("Class", budget)?;
    }
    add_methods(class.object().class(), &definition.class_side, &file, max_depth).map_err(in_file)?;
    Ok(Some(class))
}

/// The class and its metaclass, with no methods yet.
fn create(definition: &ClassDefinition, superclass: Option<&'static Class>) -> Result<&'static Class, &'static str> {
    let core = class::CORE.iter().find(|(name, _)| *name == definition.name).map(|&(_, class)| class);
    let class = core.unwrap_or_else(|| leak(Class::new(superclass.map_or(Format::Fields, |it| it.format), None, None)));
    class.superclass.set(superclass);
    let meta_superclass = superclass.map_or(&class::CLASS, |superclass| superclass.object().class());
    let metaclass = leak(Class::new(Format::Fields, Some(meta_superclass), Some(class)));
    for (class, side) in [(class, &definition.instance_side), (metaclass, &definition.class_side)] {
        let inherited = class.superclass.get();
        class.fields.get_or_init(|| [inherited.map_or(&[][..], Class::fields), &side.fields].concat());
        let overrides = side.methods.iter().any(|it| matches!(&it.selector[..], "==" | "~=" | "isNil" | "notNil"));
        let is_plain = inherited.is_none_or(|it| it.has_plain_identity.get()) && !overrides;
        class.has_plain_identity.set(*class == class::OBJECT || is_plain);
    }
    if !class.fields().is_empty() && (core.is_some() || class.format != Format::Fields) {
        return Err("a core class, an array or a string cannot have fields");
    }

    let object = heap::permanent(metaclass, &vec![Value::NIL; metaclass.fields().len()]);
    class.identity.get_or_init(|| (Symbol::new(&definition.name), object.into()));
    let meta_object = heap::permanent(leak(Class::new(Format::Fields, Some(&class::METACLASS), Some(metaclass))), &[]);
    metaclass.identity.get_or_init(|| (Symbol::new(&format!("{} class", definition.name)), meta_object.into()));
    Ok(class)
}

fn add_methods(holder: &'static Class, side: &Side, file: &str, max_depth: u32) -> syntax::Result<()> {
    let mut methods = Vec::<&Function>::new();
    for method in &side.methods {
        let selector = Symbol::new(&method.selector);
        // Of two with one name, the later counts.
        methods.retain(|earlier| !std::ptr::eq(earlier.selector, selector));
        methods.push(match (primitives::find(holder.name().text, selector.text), &method.body) {
            (Some(entry), _) => Function::primitive(holder, selector, entry),
            (None, None) => Function::primitive(holder, selector, primitives::missing),
            (None, Some(body)) => compiler::compile(&Context { file, holder, selector }, body, max_depth)?,
        });
    }
    holder.methods.get_or_init(|| methods);
    Ok(())
}
