//! An HTTP/1.1 server for a component. As on most hosts, each request gets a new instance.

use super::wasi::{self, ComponentState};
use super::{Sandbox, failure, run};
use crate::profile::{Profile, Recorder};
use anyhow::{Context, Result};
use http::{Request, Response, StatusCode};
use http_body_util::{BodyExt, Empty};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use std::convert::Infallible;
use std::net::TcpListener;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use tokio::sync::{RwLock, oneshot};
use wasmtime::component::{Component, InstancePre};
use wasmtime_wasi_http::WasiHttpView;
use wasmtime_wasi_http::io::TokioIo;
use wasmtime_wasi_http::p2::bindings::ProxyIndices;
use wasmtime_wasi_http::p2::bindings::http::types::{ErrorCode, Scheme};
use wasmtime_wasi_http::p2::body::HyperOutgoingBody;

/// How often the flag that stops the server is looked at.
const POLL: Duration = Duration::from_millis(50);
/// How long the requests in progress then have to end.
const GRACE: Duration = Duration::from_secs(5);

type Reply = oneshot::Sender<Result<Response<HyperOutgoingBody>, ErrorCode>>;

/// A component that is ready to answer requests.
pub struct Server {
    linked: InstancePre<ComponentState>,
    exports: ProxyIndices,
    sandbox: Sandbox,
    /// With the sum of the requests' profiles.
    recording: Option<(Recorder, Mutex<Profile>)>,
    /// Each request in progress holds this for reading.
    in_progress: Arc<RwLock<()>>,
    on_failure: fn(&str),
}

impl Server {
    pub(super) fn new(component: &Component, sandbox: &Sandbox, recorder: Option<Recorder>) -> Result<Self> {
        sandbox.context(false)?;
        let linked = wasi::link_component(component, sandbox.interfaces)?;
        let exports = ProxyIndices::new(&linked).ok().context("it does not export `wasi:http/incoming-handler`")?;
        let recording = recorder.map(|recorder| (recorder, Mutex::default()));
        Ok(Self {
            linked,
            exports,
            sandbox: sandbox.clone(),
            recording,
            in_progress: Arc::default(),
            on_failure: |_| {},
        })
    }

    /// Serves until `stop` is set. `on_failure` is told of each request in which the guest traps.
    ///
    /// A program that was made for recording gives the profile of the requests that it has answered.
    pub fn run(self, listener: TcpListener, stop: &AtomicBool, on_failure: fn(&str)) -> Result<Option<Profile>> {
        let server = Arc::new(Self { on_failure, ..self });
        let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build()?;
        listener.set_nonblocking(true)?;
        let result = runtime.block_on(async {
            let listener = tokio::net::TcpListener::from_std(listener)?;
            while !stop.load(Relaxed) {
                match tokio::time::timeout(POLL, listener.accept()).await {
                    Ok(Ok((stream, _))) => _ = tokio::spawn(server.clone().converse(stream)),
                    Ok(Err(error)) => {
                        (server.on_failure)(&format!("cannot accept a connection: {error}"));
                        tokio::time::sleep(POLL).await;
                    }
                    Err(_) => {}
                }
            }
            _ = tokio::time::timeout(GRACE, server.in_progress.write()).await;
            anyhow::Ok(())
        });
        runtime.shutdown_background();
        let profile =
            server.recording.as_ref().map(|(_, sum)| sum.lock().unwrap_or_else(PoisonError::into_inner).clone());
        result.map(|()| profile)
    }

    async fn converse(self: Arc<Self>, stream: tokio::net::TcpStream) {
        let service = hyper::service::service_fn(|request| self.clone().respond(request));
        // A client that hangs up, or does not speak HTTP, is no failure of the guest's.
        _ = http1::Builder::new().serve_connection(TokioIo::new(stream), service).await;
    }

    /// The guest runs on after it has given the response's head, to write the body.
    async fn respond(self: Arc<Self>, request: Request<Incoming>) -> Result<Response<HyperOutgoingBody>, Infallible> {
        let ((reply, replied), runtime) = (oneshot::channel(), tokio::runtime::Handle::current());
        let (in_progress, line) =
            (self.in_progress.clone().read_owned().await, format!("{} {}", request.method(), request.uri()));
        // A guest that computes never yields, so it gets a thread of its own.
        tokio::task::spawn_blocking(move || {
            if let Err(error) = runtime.block_on(self.handle(request, reply)) {
                (self.on_failure)(&format!("{line}: {}", failure::describe(&error)));
            }
            drop(in_progress);
        });
        Ok(replied.await.ok().and_then(Result::ok).unwrap_or_else(|| {
            let mut response = Response::new(Empty::new().map_err(|never| match never {}).boxed_unsync());
            *response.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
            response
        }))
    }

    async fn handle(&self, request: Request<Incoming>, reply: Reply) -> wasmtime::Result<()> {
        let context = self.sandbox.context(false).map_err(wasmtime::Error::from_anyhow)?;
        let mut store = wasi::component_store(self.linked.engine(), context);
        let request = store.data_mut().http().new_incoming_request(Scheme::Http, request)?;
        let reply = store.data_mut().http().new_response_outparam(reply)?;
        let instance = self.linked.instantiate_async(&mut store).await?;
        let proxy = self.exports.load(&mut store, &instance)?;
        proxy.wasi_http_incoming_handler().call_handle(&mut store, request, reply).await?;

        if let Some(((recorder, sum), counts)) =
            self.recording.as_ref().zip(run::counts_of_component(&mut store, &instance).await?)
        {
            let profile = recorder.profile(&counts).map_err(wasmtime::Error::from_anyhow)?;
            sum.lock().unwrap_or_else(PoisonError::into_inner).add(&profile);
        }
        Ok(())
    }
}
