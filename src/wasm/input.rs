//! Converts an input file to binary Wasm. If it is not Wasm, the error says what kind of file it seems to be.

use anyhow::{Result, anyhow, bail};
use std::borrow::Cow;
use wasmparser::BinaryReader;

const MAGIC: &[u8] = b"\0asm";
const MODULE_VERSION: &[u8] = &[1, 0, 0, 0];
const COMPONENT_VERSION: &[u8] = &[0x0d, 0, 1, 0];

/// The magic numbers of other file formats, each with its description for the error message.
const SIGNATURES: &[(&[u8], &str)] = &[
    (b"\x1f\x8b", "gzip data; decompress it first"),
    (b"\x28\xb5\x2f\xfd", "zstd data; decompress it first"),
    (b"\xfd7zXZ\0", "xz data; decompress it first"),
    (b"PK\x03\x04", "a zip archive; unpack it first"),
    (b"\x7fELF", "an ELF file (a native program, or Wasm that an engine has already compiled)"),
    (b"\xcf\xfa\xed\xfe", "a native macOS program (Mach-O)"),
    (b"MZ", "a native Windows program"),
    (b"!<arch>\n", "a static library; link it into a module first"),
    (b"BC\xc0\xde", "LLVM bitcode; link it into a module first"),
    (b"version https://git-lfs", "a Git LFS pointer; fetch the real file with `git lfs pull`"),
    (b"\x1bLua", "Lua bytecode"),
    (b"\xff\xfe", "UTF-16 text; save it as UTF-8"),
    (b"\xfe\xff", "UTF-16 text; save it as UTF-8"),
    (b"#!", "a script"),
    (b"<", "an HTML or XML page, as a failed download leaves"),
];

/// Gives the binary form of a module or component, which may be binary already, or text. It is not yet validated.
pub fn read_input(bytes: &[u8]) -> Result<Cow<'_, [u8]>> {
    if bytes.is_empty() {
        bail!("the file is empty");
    }
    if bytes.starts_with(MAGIC) || MAGIC.starts_with(bytes) {
        check_outline(bytes)?;
        return Ok(Cow::Borrowed(bytes));
    }
    if let Some((_, kind)) = SIGNATURES.iter().find(|(signature, _)| bytes.starts_with(signature)) {
        bail!("not WebAssembly: the file seems to be {kind}");
    }
    let Ok(text) = std::str::from_utf8(bytes) else {
        bail!("not WebAssembly: the file is binary, but does not begin with `\\0asm`");
    };
    parse_text(text.strip_prefix('\u{feff}').unwrap_or(text)).map(Cow::Owned)
}

fn parse_text(text: &str) -> Result<Vec<u8>> {
    match text.trim_start() {
        "" => bail!("the file is empty, but for white space"),
        start if start.starts_with(['(', ';']) => {
            wat::parse_str(text).map_err(|error| anyhow!("invalid WebAssembly text: {error}"))
        }
        _ => bail!("not WebAssembly: the file seems to be plain text or source code"),
    }
}

/// Checks the header, and that the sections fill the file exactly.
fn check_outline(wasm: &[u8]) -> Result<()> {
    match wasm.get(4..8) {
        None => bail!("the file is cut short, within its header"),
        Some(MODULE_VERSION | COMPONENT_VERSION) => {}
        Some(version) => bail!("the file is damaged, or of an unknown version of WebAssembly ({version:02x?})"),
    }
    let mut reader = BinaryReader::new(&wasm[8..], 8);
    while !reader.eof() {
        let start = reader.original_position();
        let id = reader.read_u8()?;
        let size = match reader.read_var_u32() {
            Ok(size) => size as usize,
            Err(_) if reader.eof() => bail!("the file is cut short, within the header of the section at {start:#x}"),
            Err(_) => bail!("the file is damaged: the section at {start:#x} has no valid size"),
        };
        let left = reader.bytes_remaining();
        let Ok(contents) = reader.read_bytes(size) else {
            bail!("the file is cut short or damaged: the section at {start:#x} has {left} of its {size} bytes");
        };
        if id == 0 && contents.starts_with(b"\x07linking") && !is_linked(wasm) {
            bail!("the file seems to be an object file; link it into a module first");
        }
    }
    Ok(())
}

/// Tells a linked module from an object file. A module linked with `--emit-relocs` has a `linking` section too, but
/// only an object file imports `__linear_memory`.
fn is_linked(wasm: &[u8]) -> bool {
    for payload in wasmparser::Parser::new(0).parse_all(wasm).map_while(Result::ok) {
        match payload {
            wasmparser::Payload::ImportSection(imports) => {
                return !imports.into_imports().map_while(Result::ok).any(|import| import.name == "__linear_memory");
            }
            wasmparser::Payload::MemorySection(_) | wasmparser::Payload::ExportSection(_) => return true,
            _ => {}
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::read_input;

    fn error(bytes: &[u8]) -> String {
        read_input(bytes).unwrap_err().to_string()
    }

    #[test]
    fn text_may_have_a_byte_order_mark_and_crlf() {
        let plain = read_input(b";; one\n(module\n(func))\n").unwrap();
        assert_eq!(read_input(b"\xef\xbb\xbf;; one\r\n(module\r\n(func))\r\n").unwrap(), plain);
    }

    #[test]
    fn every_cut_within_a_section_is_named() {
        let wasm = wat::parse_str(r#"(module (memory 1) (data (i32.const 0) "some bytes"))"#).unwrap();
        let between_sections = [8, 13];
        for length in (1..wasm.len()).filter(|length| !between_sections.contains(length)) {
            assert!(error(&wasm[..length]).contains("cut short"), "at {length}");
        }
    }

    #[test]
    fn objects_are_told_from_modules_that_kept_their_relocations() {
        let object = r#"(module (import "env" "__linear_memory" (memory 0)) (@custom "linking" "\02"))"#;
        assert!(error(&wat::parse_str(object).unwrap()).contains("object file"));
        let linked = r#"(module (memory 1) (@custom "linking" "\02"))"#;
        assert!(read_input(&wat::parse_str(linked).unwrap()).is_ok());
    }
}
