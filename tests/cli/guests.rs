//! Small guests, as text.

use std::fmt::Write;

/// Sums its bytecode, times x.
pub const SUM: &str = r#"
    (call $push.context (i32.const 0))
    (loop $next
      (local.set $op (i32.load8_u (i32.add (local.get $code) (local.get $pc))))
      (local.set $sum (i32.add (local.get $sum) (i32.mul (local.get $x) (local.get $op))))
      (call $update.context (local.tee $pc (i32.add (local.get $pc) (i32.const 1))))
      (br_if $next (local.get $op)))
    (call $pop.context)
    (local.get $sum)"#;

/// Gives up at once.
pub const ABORT: &str = "(call $abort (i32.const 7) (i32.const 0)) (local.get $x)";

/// An interpreter with a request for each of its functions. Function `n` has the bytecode `1, 2, n + 1`, at
/// `0x20000 + 8n`. `run(n, x)` calls it, `slot(n)` gives its slot, and `_start` exits with the sum of all at x = 5.
pub struct Guest {
    /// The code of each function's interpreter, which has `$code`, `$x` and the locals `$pc`, `$op` and `$sum`.
    pub bodies: Vec<&'static str>,
    /// More of the module.
    pub extra: &'static str,
    /// The name of every request, before its number.
    pub name: &'static str,
    /// Whether the requests are pending already. If not, the init function makes them so.
    pub is_snapshot: bool,
}

impl Guest {
    pub fn of(bodies: &[&'static str]) -> Self {
        Self { bodies: bodies.to_vec(), extra: "", name: "function", is_snapshot: true }
    }

    pub fn text(&self) -> String {
        format!("(module {})", self.fields())
    }

    pub fn fields(&self) -> String {
        let count = self.bodies.len() as u32;
        let mut kinds = self.bodies.clone();
        kinds.sort();
        kinds.dedup();
        let mut text = format!("{PRELUDE} (table {} funcref)", kinds.len() + 1);
        for (kind, body) in kinds.iter().enumerate() {
            let locals =
                "(param $code i32) (param $x i32) (result i32) (local $pc i32) (local $op i32) (local $sum i32)";
            _ = writeln!(text, "(func $f{kind} {locals} {body}) (elem (i32.const {}) $f{kind})", kind + 1);
        }
        for (n, body) in (0..).zip(&self.bodies) {
            let (request, code, name) = (0x30000 + 256 * n, 0x20000 + 8 * n, format!("{}{n}", self.name));
            let next = if n + 1 < count { request + 256 } else { 0 };
            let previous = if n > 0 { request - 256 } else { 0 };
            let generic = kinds.binary_search(body).unwrap() as u32 + 1;
            let bytecode = [0x0201 | (n % 255 + 1) << 16, n / 255];
            let fields = [next, previous, 0, 0, generic, request + 32, 56, 0x10000 + 8 * n];
            let arguments =
                [[1, 4, 8, 8].as_slice(), &bytecode, &[1, 7, request + 128, name.len() as u32], &[0, 255, 0, 0]];
            text += &data(request, &words(&[&fields, arguments.concat().as_slice()].concat()));
            text += &data(request + 128, name.as_bytes());
            text += &data(code, &words(&bytecode));
            text += &data(0x10000 + 8 * n, &words(&[0, generic]));
        }
        if self.is_snapshot && count > 0 {
            text += &data(0x100, &words(&[0x30000]));
        }
        text + &data(0x104, &words(&[count])) + DRIVER + self.extra
    }
}

const PRELUDE: &str = r#"
    (type $function (func (param i32 i32) (result i32)))
    (import "rufus" "push.context" (func $push.context (param i32)))
    (import "rufus" "update.context" (func $update.context (param i32)))
    (import "rufus" "pop.context" (func $pop.context))
    (import "rufus" "specialize.value" (func $specialize.value (param i32 i32 i32) (result i32)))
    (import "rufus" "write.local" (func $write.local (param i32 i32 i64)))
    (import "rufus" "abort.specialization" (func $abort (param i32 i32)))
    (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
    (memory (export "memory") 16)"#;

const DRIVER: &str = r#"
    (func (export "rufus.pending.head") (result i32) (i32.const 0x100))
    (func (export "wizer-initialize") (i32.store (i32.const 0x100) (i32.const 0x30000)))
    (func $slot (export "slot") (param $n i32) (result i32)
      (i32.load offset=0x10000 (i32.shl (local.get $n) (i32.const 3))))
    (func $run (export "run") (param $n i32) (param $x i32) (result i32)
      (call_indirect (type $function) (i32.add (i32.const 0x20000) (i32.shl (local.get $n) (i32.const 3)))
        (local.get $x)
        (select (call $slot (local.get $n)) (i32.load offset=0x10004 (i32.shl (local.get $n) (i32.const 3)))
          (call $slot (local.get $n)))))
    (func (export "_start") (local $n i32) (local $sum i32)
      (loop $next
        (local.set $sum (i32.add (local.get $sum) (call $run (local.get $n) (i32.const 5))))
        (local.set $n (i32.add (local.get $n) (i32.const 1)))
        (br_if $next (i32.lt_u (local.get $n) (i32.load (i32.const 0x104)))))
      (call $exit (i32.rem_u (local.get $sum) (i32.const 127))))"#;

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn data(address: u32, bytes: &[u8]) -> String {
    format!(
        "(data (i32.const {address}) \"{}\")\n",
        bytes.iter().map(|byte| format!("\\{byte:02x}")).collect::<String>()
    )
}

/// A module with some of WASI. `$look` appends its arguments, variables and standard input to a buffer, which `$show`
/// prints. `$open` gives the error code for opening `path` in the first folder.
pub fn wasi_module(path: &str, rest: &str) -> String {
    let import = |name: &str, params: &str| {
        format!(r#"(import "wasi_snapshot_preview1" "{name}" (func ${name} (param {params}) (result i32)))"#)
    };
    let imports = [
        ["args_get", "args_sizes_get", "environ_get", "environ_sizes_get"].map(|name| import(name, "i32 i32")).concat(),
        ["fd_read", "fd_write", "poll_oneoff"].map(|name| import(name, "i32 i32 i32 i32")).concat(),
        import("path_open", "i32 i32 i32 i32 i32 i64 i64 i32 i32"),
    ];
    format!(
        r#"(module {}
        (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
        (import "elsewhere" "unknown" (func $unknown))
        (memory (export "memory") 4)
        (global $end (mut i32) (i32.const 0x10000))
        (data (i32.const 0x100) "{path}")
        (func $advance (global.set $end (i32.add (global.get $end) (i32.load (i32.const 4)))))
        (func $look
          (drop (call $args_sizes_get (i32.const 0) (i32.const 4)))
          (drop (call $args_get (i32.const 0x1000) (global.get $end)))
          (call $advance)
          (drop (call $environ_sizes_get (i32.const 0) (i32.const 4)))
          (drop (call $environ_get (i32.const 0x1000) (global.get $end)))
          (call $advance)
          (i32.store (i32.const 8) (global.get $end))
          (i32.store (i32.const 12) (i32.const 100))
          (drop (call $fd_read (i32.const 0) (i32.const 8) (i32.const 1) (i32.const 4)))
          (call $advance))
        (func $show
          (i32.store (i32.const 8) (i32.const 0x10000))
          (i32.store (i32.const 12) (i32.sub (global.get $end) (i32.const 0x10000)))
          (drop (call $fd_write (i32.const 1) (i32.const 8) (i32.const 1) (i32.const 4))))
        (func $open (result i32)
          (call $path_open (i32.const 3) (i32.const 1) (i32.const 0x100) (i32.const {}) (i32.const 0) (i64.const 2)
            (i64.const 0) (i32.const 0) (i32.const 4)))
        {rest})"#,
        imports.concat(),
        path.len()
    )
}
