//! What `rufus serve` refuses. `tests/js` has it serve and record a real handler.

use crate::components::clock_component;
use crate::support::Folder;

#[test]
fn what_cannot_serve_is_refused_before_anything_listens() {
    Folder::with("(module)").refuses("serve --port 0 in.wat", "only a component can serve");
    let folder = Folder::with(clock_component("0.2.0"));
    folder.refuses("serve --port 0 in.wat", "does not export `wasi:http/incoming-handler`");
    folder.refuses("serve --port 0 --record app.profile in.wat", "build it with --instrument");
}

#[test]
fn a_port_that_is_taken_is_named() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    Folder::with("(module)").refuses(&format!("serve --port {port} in.wat"), &format!("cannot listen on port {port}"));
}
