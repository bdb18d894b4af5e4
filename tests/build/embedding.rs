//! `--embed`.

use crate::support::Folder;

const DATA: [(&str, &str); 4] =
    [("data/.hidden", ""), ("data/a b.txt", "one\0two"), ("data/deep/empty", ""), ("single.txt", "alone")];

/// Builds it, and gives a folder that has only the module.
fn built(script: (&str, &str)) -> Folder {
    let (sources, elsewhere) = (Folder::with(&[&DATA[..], &[script]].concat()), Folder::with(&[("real.txt", "real")]));
    (0..300).for_each(|n| std::fs::write(sources.path(&format!("data/deep/file number {n}")), "").unwrap());
    sources.build(&format!("{} --embed data/ --embed ./single.txt", script.0)).ok();
    std::fs::copy(sources.path("app.wasm"), elsewhere.path("app.wasm")).unwrap();
    elsewhere
}

#[test]
fn lua_reads_and_lists_embedded_files_beside_real_ones() {
    let script = "
        local lfs = require 'lfs'
        local file = assert(io.open('bin/../data/a b.txt', 'rb'))
        assert(file:read 'a' == 'one\\0two' and file:seek('end', -3) == 4 and file:read(9) == 'two')
        for _ = 1, 1000 do for line in io.lines '/single.txt' do assert(line == 'alone') end end
        assert(io.open('data/deep/empty'):read 'a' == '' and not io.open 'data/absent')
        assert(select(2, io.open('single.txt', 'w')):find 'Read%-only')
        assert(select(2, os.remove 'single.txt'):find 'Read%-only')
        assert(lfs.attributes('data/a b.txt', 'size') == 7 and lfs.attributes('data/deep', 'mode') == 'directory')
        local count = 0
        for _ in lfs.dir 'data/deep' do count = count + 1 end
        assert(lfs.chdir 'data' and io.open 'a b.txt' and lfs.chdir '..')
        print(count, io.open 'real.txt' ~= nil)";
    let folder = built(("app.lua", script));
    assert_eq!(folder.run(&[]).ok(), "303\tfalse\n");
    assert_eq!(folder.line("run --dir . app.wasm").ok(), "303\ttrue\n");
}

#[test]
fn javascript_reads_them_by_name_and_by_descriptor() {
    let script = "
        const bytes = new Uint8Array(9), size = os.read(os.open('data/a b.txt', os.O_RDONLY), bytes.buffer, 0, 9);
        print(std.loadFile('single.txt'), size, os.readdir('data')[0].join());";
    assert_eq!(built(("app.js", script)).run(&[]).ok(), "alone 7 .,..,a b.txt,deep\n");
}

#[test]
fn what_cannot_be_embedded_is_named() {
    let folder = Folder::with(&[("app.lua", ""), ("data/a", "")]);
    folder.build("app.lua --embed absent").fails_with("cannot embed absent");
    std::os::unix::fs::symlink(".", folder.path("data/loop")).unwrap();
    folder.build("app.lua --embed data").fails_with("cannot embed data/loop: it is a link to a folder that it is in");
}
