//! The guest's sandbox, and the WASI context that implements it.

use super::stubs;
use anyhow::{Context, Result};
use std::path::PathBuf;
use wasmtime::component::{self, Component, ResourceTable};
use wasmtime::{Engine, Linker, Store};
use wasmtime_wasi::p1::WasiP1Ctx;
use wasmtime_wasi::p2::pipe::MemoryInputPipe;
use wasmtime_wasi::{FsPerms, I32Exit, WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView};
use wasmtime_wasi_http::{RequestOptions, WasiBody, WasiHttpCtx, WasiHttpCtxView, WasiHttpHooks, WasiHttpView};

/// All that a guest sees, besides the standard streams, the clocks and random numbers. It has no network.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Sandbox {
    /// Its arguments, starting with its own name.
    pub args: Vec<String>,
    /// Its environment variables.
    pub env: Vec<(String, String)>,
    /// Its folders: where each is on the host, and what the guest calls it.
    pub dirs: Vec<(PathBuf, String)>,
    /// Further folders, which it can only read.
    pub read_only_dirs: Vec<(PathBuf, String)>,
    /// What it reads from standard input, in place of the host's.
    pub stdin: Option<Vec<u8>>,
    /// Send its standard output to standard error.
    pub stdout_to_stderr: bool,
    /// The WASI that a component gets. A core module gets preview 1. Any other import traps when it is called.
    pub interfaces: Interfaces,
}

/// Which parts of WASI are there for a component.
#[derive(Clone, Copy, Debug)]
pub struct Interfaces {
    /// WASI 0.2.
    pub p2: bool,
    /// WASI 0.3.
    pub p3: bool,
    /// `wasi:http` 0.2. Outgoing requests are denied.
    pub http: bool,
}

impl Default for Interfaces {
    fn default() -> Self {
        Self { p2: true, p3: true, http: true }
    }
}

impl Sandbox {
    /// Fails if a folder cannot be opened. With `may_block`, calls are faster but cannot be cancelled.
    pub(super) fn context(&self, may_block: bool) -> Result<WasiCtxBuilder> {
        let mut wasi = WasiCtxBuilder::new();
        wasi.inherit_stdio().args(&self.args).envs(&self.env).allow_blocking_current_thread(may_block);
        wasi.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
        if let Some(bytes) = &self.stdin {
            wasi.stdin(MemoryInputPipe::new(bytes.clone()));
        }
        if self.stdout_to_stderr {
            wasi.stdout(std::io::stderr());
        }
        // Of two folders with one name, wasi-libc takes the later.
        let read_only = self.read_only_dirs.iter().map(|dir| (dir, FsPerms::ReadOnly));
        for ((host, guest), permissions) in read_only.chain(self.dirs.iter().map(|dir| (dir, FsPerms::ReadWrite))) {
            wasi.preopened_dir(host, guest, permissions)
                .map_err(anyhow::Error::from)
                .with_context(|| format!("cannot open the folder {}", host.display()))?;
        }
        Ok(wasi)
    }
}

pub(super) fn module_linker(engine: &Engine) -> Result<Linker<WasiP1Ctx>> {
    let mut linker = Linker::new(engine);
    wasmtime_wasi::p1::add_to_linker_async(&mut linker, |wasi| wasi)?;
    // wasmtime's own turns a status above 125 into a trap.
    let exit = |status: i32| -> wasmtime::Result<()> { Err(I32Exit(status).into()) };
    linker.allow_shadowing(true).func_wrap("wasi_snapshot_preview1", "proc_exit", exit)?;
    Ok(linker)
}

pub(super) struct ComponentState {
    wasi: WasiCtx,
    http: WasiHttpCtx,
    no_network: NoNetwork,
    table: ResourceTable,
}

pub(super) fn component_store(engine: &Engine, mut wasi: WasiCtxBuilder) -> Store<ComponentState> {
    let (http, table) = (WasiHttpCtx::new(), ResourceTable::new());
    Store::new(engine, ComponentState { wasi: wasi.build(), http, no_network: NoNetwork, table })
}

pub(super) fn link_component(
    component: &Component,
    interfaces: Interfaces,
) -> Result<component::InstancePre<ComponentState>> {
    let mut linker = component::Linker::new(component.engine());
    stubs::define(&mut linker, component)?;
    if interfaces.p2 {
        let mut options = wasmtime_wasi::p2::bindings::LinkOptions::default();
        options.network_error_code(true);
        wasmtime_wasi::p2::add_to_linker_with_options_async(&mut linker, &options)?;
    }
    if interfaces.p3 {
        wasmtime_wasi::p3::add_to_linker(&mut linker)?;
    }
    match (interfaces.http, interfaces.p2) {
        (true, true) => wasmtime_wasi_http::p2::add_only_http_to_linker_async(&mut linker)?,
        (true, false) => wasmtime_wasi_http::p2::add_to_linker_async(&mut linker)?,
        (false, _) => {}
    }
    Ok(linker.instantiate_pre(component)?)
}

impl WasiView for ComponentState {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

impl WasiHttpView for ComponentState {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView { ctx: &mut self.http, table: &mut self.table, hooks: &mut self.no_network }
    }
}

struct NoNetwork;

type Pending<T> = Box<dyn Future<Output = Result<T, wasmtime_wasi_http::Error>> + Send>;

impl WasiHttpHooks for NoNetwork {
    fn send_request(
        &mut self,
        _: http::Request<WasiBody>,
        _: Option<RequestOptions>,
        _: Pending<()>,
    ) -> Pending<(http::Response<WasiBody>, Pending<()>)> {
        Box::new(async { Err(wasmtime_wasi_http::Error::HttpRequestDenied) })
    }
}
