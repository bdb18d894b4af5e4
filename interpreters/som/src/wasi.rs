//! The few functions of WASI that SOM needs. Rust's library has none on `wasm32-unknown-unknown`.

use crate::Global;
use std::cell::RefCell;
use std::io::{self, LineWriter, Write};

type Errno = u32;

#[repr(C)]
struct Buffer(*const u8, usize);

#[link(wasm_import_module = "wasi_snapshot_preview1")]
unsafe extern "C" {
    fn args_sizes_get(count: &mut usize, size: &mut usize) -> Errno;
    fn args_get(starts: *mut *mut u8, bytes: *mut u8) -> Errno;
    fn environ_sizes_get(count: &mut usize, size: &mut usize) -> Errno;
    fn environ_get(starts: *mut *mut u8, bytes: *mut u8) -> Errno;
    fn clock_time_get(clock: u32, precision: u64, nanoseconds: &mut u64) -> Errno;
    fn random_get(bytes: *mut u8, size: usize) -> Errno;
    fn fd_prestat_get(fd: u32, kind_and_length: &mut [u32; 2]) -> Errno;
    fn fd_prestat_dir_name(fd: u32, name: *mut u8, length: usize) -> Errno;
    fn path_open(
        folder: u32,
        lookup: u32,
        path: *const u8,
        length: usize,
        how: u32,
        rights: u64,
        inherited_rights: u64,
        flags: u32,
        fd: &mut u32,
    ) -> Errno;
    fn fd_read(fd: u32, buffers: &Buffer, count: usize, read: &mut usize) -> Errno;
    fn fd_write(fd: u32, buffers: &Buffer, count: usize, written: &mut usize) -> Errno;
    fn fd_readdir(fd: u32, bytes: *mut u8, size: usize, cookie: u64, used: &mut usize) -> Errno;
    fn fd_close(fd: u32) -> Errno;
    safe fn proc_exit(status: i32) -> !;
}

fn check(errno: Errno) -> io::Result<()> {
    match errno {
        0 => Ok(()),
        2 | 63 | 76 => Err(io::ErrorKind::PermissionDenied.into()),
        31 => Err(io::ErrorKind::IsADirectory.into()),
        44 | 54 => Err(io::ErrorKind::NotFound.into()),
        _ => Err(io::Error::other(format!("WASI's error {errno}"))),
    }
}

fn strings(
    sizes: unsafe extern "C" fn(&mut usize, &mut usize) -> Errno,
    get: unsafe extern "C" fn(*mut *mut u8, *mut u8) -> Errno,
) -> Vec<String> {
    let (mut count, mut size) = (0, 0);
    // SAFETY: it writes the two numbers.
    unsafe { sizes(&mut count, &mut size) };
    let mut bytes = vec![0; size];
    // SAFETY: both buffers have the sizes that it asked for.
    unsafe { get(vec![std::ptr::null_mut(); count].as_mut_ptr(), bytes.as_mut_ptr()) };
    String::from_utf8_lossy(&bytes).split_terminator('\0').map(str::to_owned).collect()
}

/// Those after the module's name.
pub fn arguments() -> Vec<String> {
    strings(args_sizes_get, args_get).into_iter().skip(1).collect()
}

pub fn variable(name: &str) -> Option<String> {
    let value = |entry: &String| Some(entry.strip_prefix(name)?.strip_prefix('=')?.to_owned());
    strings(environ_sizes_get, environ_get).iter().find_map(value)
}

/// By the monotonic clock.
pub fn microseconds() -> u64 {
    let mut nanoseconds = 0;
    // SAFETY: it writes that number.
    unsafe { clock_time_get(1, 1000, &mut nanoseconds) };
    nanoseconds / 1000
}

pub fn random() -> u64 {
    let mut bytes = [0; 8];
    // SAFETY: it writes those bytes.
    unsafe { random_get(bytes.as_mut_ptr(), bytes.len()) };
    u64::from_le_bytes(bytes)
}

/// The folders that the host has opened for us, with their descriptors.
fn open_folders() -> impl Iterator<Item = (u32, String)> {
    (3..).map_while(|fd| {
        let mut description = [0; 2];
        // SAFETY: it writes the description, and then a name of the length that is in there.
        unsafe {
            check(fd_prestat_get(fd, &mut description)).ok()?;
            let mut name = vec![0; description[1] as usize];
            check(fd_prestat_dir_name(fd, name.as_mut_ptr(), name.len())).ok()?;
            Some((fd, String::from_utf8_lossy(&name).into_owned()))
        }
    })
}

struct File(u32);

impl File {
    const RIGHT_TO_READ: u64 = 1 << 1;
    const RIGHT_TO_LIST: u64 = 1 << 14;

    /// Looks in the open folder whose name is the longest start of the path.
    fn open(path: &str, rights: u64) -> io::Result<Self> {
        const FOLLOW_LINKS: u32 = 1;
        let parts = |path: &str| -> Vec<String> {
            let root = path.starts_with('/').then_some("/");
            root.into_iter().chain(path.split('/').filter(|part| !matches!(*part, "" | "."))).map(Into::into).collect()
        };
        let path = parts(path);
        let below = |(fd, name): (u32, String)| Some((fd, path.strip_prefix(&parts(&name)[..])?));
        let found = open_folders().filter_map(below).min_by_key(|(_, rest)| rest.len());
        let (folder, rest) = found.ok_or(io::ErrorKind::NotFound)?;
        let (rest, mut fd) = (if rest.is_empty() { ".".to_owned() } else { rest.join("/") }, 0);
        // SAFETY: it reads the path and writes the descriptor.
        check(unsafe { path_open(folder, FOLLOW_LINKS, rest.as_ptr(), rest.len(), 0, rights, 0, 0, &mut fd) })?;
        Ok(Self(fd))
    }
}

impl io::Read for File {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let mut read = 0;
        // SAFETY: it writes at most those bytes.
        check(unsafe { fd_read(self.0, &Buffer(bytes.as_mut_ptr(), bytes.len()), 1, &mut read) }).map(|()| read)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours.
        unsafe { fd_close(self.0) };
    }
}

pub fn read_text(path: &str) -> io::Result<String> {
    let mut bytes = Vec::new();
    io::Read::read_to_end(&mut File::open(path, File::RIGHT_TO_READ)?, &mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// The names in a folder, in order.
pub fn list(path: &str) -> io::Result<Vec<String>> {
    let folder = File::open(path, File::RIGHT_TO_LIST)?;
    let (mut bytes, mut used) = (Vec::new(), 0);
    while used == bytes.len() {
        bytes.resize(2 * used + 4096, 0);
        // SAFETY: it writes at most those bytes.
        check(unsafe { fd_readdir(folder.0, bytes.as_mut_ptr(), bytes.len(), 0, &mut used) })?;
    }
    let (mut rest, mut names) = (&bytes[..used], Vec::new());
    while let Some((&[.., a, b, c, d, _, _, _, _], after)) = rest.split_first_chunk::<24>() {
        let name;
        (name, rest) = after.split_at(u32::from_le_bytes([a, b, c, d]) as usize);
        names.push(String::from_utf8_lossy(name).into_owned());
    }
    names.sort();
    Ok(names)
}

struct Stream(u32);

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut written = 0;
        // SAFETY: it only reads those bytes.
        check(unsafe { fd_write(self.0, &Buffer(bytes.as_ptr(), bytes.len()), 1, &mut written) }).map(|()| written)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

static OUTPUT: Global<RefCell<Option<LineWriter<Stream>>>> = Global(RefCell::new(None));

/// Ends the run if nobody reads its output any more.
pub fn print(text: &str) {
    if OUTPUT.borrow_mut().get_or_insert_with(|| LineWriter::new(Stream(1))).write_all(text.as_bytes()).is_err() {
        proc_exit(1);
    }
}

/// What was printed before comes first.
pub fn print_error(text: &str) {
    drop(OUTPUT.take());
    _ = Stream(2).write_all(text.as_bytes());
}

pub fn exit(status: i32) -> ! {
    drop(OUTPUT.take());
    proc_exit(status)
}

pub fn fail(message: &str) -> ! {
    print_error(&format!("som: {message}\n"));
    exit(1)
}

pub fn fail_without_allocating(line: &str) -> ! {
    _ = Stream(2).write_all(line.as_bytes());
    proc_exit(1)
}
