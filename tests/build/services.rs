//! `--http`, under `rufus serve`.

use crate::support::Folder;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

const LUA: &str = "return function(request)
    if request.path == '/error' then error 'broken' end
    if request.path == '/wrong' then return { body = {} } end
    if request.path == '/empty' then
        return { headers = { ['content-length'] = 5, connection = request.headers.host } }
    end
    return {
        status = 201,
        headers = { ['X-Seen'] = { request.method .. request.path, request.headers.accept } },
        body = io.open('greeting'):read 'a' .. request.body,
    }
end";

const JS: &str = "export default async function (request) {
    if (request.path === '/error') throw new Error('broken');
    if (request.path === '/wrong') return { body: {} };
    if (request.path === '/empty') return { headers: { 'content-length': 5, connection: request.headers.host } };
    await new Promise((resolve) => setTimeout(resolve, 2));
    return {
        status: 201,
        headers: { 'X-Seen': [request.method + request.path, request.headers.accept] },
        body: std.loadFile('greeting') + request.body,
    };
}";

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

fn ask(address: &str, line: &str, body: &str) -> String {
    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    let headers =
        format!("Host: test\r\nAccept: a\r\nAccept: b\r\nConnection: close\r\nContent-Length: {}", body.len());
    write!(stream, "{line} HTTP/1.1\r\n{headers}\r\n\r\n{body}").unwrap();
    stream.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn a_handler_answers_and_its_error_is_a_500_with_a_traceback() {
    let folder = Folder::with(&[("app.lua", LUA), ("app.js", JS), ("greeting", "héllo ")]);
    for script in ["app.lua", "app.js"] {
        folder.build(&format!("{script} --http --embed greeting")).ok();
        let mut command = Command::new(env!("CARGO_BIN_EXE_rufus"));
        command.args(["serve", "--no-cache", "--port", "0"]).arg(folder.path("app.wasm"));
        let mut server = Server(command.stderr(Stdio::piped()).spawn().unwrap());
        let mut log = BufReader::new(server.0.stderr.take().unwrap()).lines().map(Result::unwrap);
        let first_line = log.next().unwrap();
        let address = first_line.split_once("http://").unwrap_or_else(|| panic!("{first_line}")).1;

        let body = "é0123456".repeat(30_000);
        let response = ask(address, "PURGE /a?b=c", &body);
        assert!(
            response.starts_with("HTTP/1.1 201") && response.ends_with(&format!("\r\n\r\nhéllo {body}")),
            "{script}"
        );
        assert!(response.contains("x-seen: PURGE/a?b=c\r\nx-seen: a, b\r\n"), "{}", &response[..200]);
        for (line, status) in [("GET /empty", 200), ("HEAD /", 201), ("GET /error", 500), ("GET /wrong", 500)] {
            assert!(ask(address, line, "").starts_with(&format!("HTTP/1.1 {status}")), "{script} {line}");
        }
        drop(server);
        let log = Vec::from_iter(log).join("\n");
        let expected = ["broken", &format!("{script}:2:"), "response.body: expected a string"];
        assert!(expected.iter().all(|words| log.contains(words)) && !log.contains("error: "), "{log}");
    }
}

#[test]
fn a_script_that_gives_no_handler_fails_the_build() {
    let folder = Folder::with(&[("app.lua", ""), ("app.js", "")]);
    folder.build("app.lua --http").fails_with("must return function(request)");
    folder.build("app.js --http").fails_with("must be function(request)");
}
