//! The compiler's thread: it takes commands, and has the work done that is due.

use super::agenda::Agenda;
use super::archive::Archive;
use super::compiler::Worker;
use super::message::{Command, Event, HostChannel, Space};
use super::policy::Policy;
use super::{TieredModule, Tiers};
use crate::cache::Keys;
use crate::compile::Compiler;
use crate::config::Mechanism;
use crate::wasm::{Image, Module};
use anyhow::Result;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Instant;

const STACK: usize = 8 << 20;

/// What the thread shares with the guest's.
pub struct Context {
    pub main: TieredModule,
    pub tiers: Tiers,
    pub archive: Arc<Archive>,
    pub host: Arc<HostChannel>,
    /// When the guest started.
    pub start: Instant,
}

/// It takes all cores but the guest's.
pub fn spawn(context: Context, queue: Receiver<Command>) {
    let threads = std::thread::available_parallelism().map_or(1, |cores| (cores.get() - 1).max(1));
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK).thread_name(|_| "rufus-tier".into());
    let stopped = {
        let tiers = context.tiers.clone();
        move |why: String| tiers.stop("the compiler has stopped", why)
    };
    let on_panic = stopped.clone();
    match pool.panic_handler(move |_| on_panic("an internal error in rufus; please report it".into())).build() {
        Ok(pool) => pool.spawn(move || _ = run(&context, &queue).inspect_err(|error| stopped(format!("{error:#}")))),
        Err(error) => stopped(error.to_string()),
    }
}

/// Returns when the store is gone.
fn run(context: &Context, queue: &Receiver<Command>) -> Result<()> {
    let Context { main, archive, host, start, .. } = context;
    let policy = Policy::new(*start, archive.keeps_anything());
    let mut agenda = Agenda::new(policy, main.settings.has_policy(), main.counts_events());
    // A run in which nothing is ever due does not pay for reading the interpreter.
    let mut commands = loop {
        let Ok(first) = queue.recv() else { return Ok(()) };
        let mut commands = 0;
        for command in [first].into_iter().chain(queue.try_iter()) {
            if let Command::Request(ticket, pending) = command {
                agenda.add_request(ticket, pending, archive);
            }
            commands += 1;
        }
        if agenda.has_due_work() {
            break commands;
        }
        host.send(Event::Done(commands));
    };

    let module = Module::read(&main.wasm)?;
    let reader = host.clone();
    let image = Image::live(Arc::new(move |address, len| reader.read(Space::Guest, address, len)));
    let config = main.settings.options.config();
    let mut plain_config = config.clone();
    plain_config.disabled.extend([Mechanism::Frames, Mechanism::Versions]);
    let [optimizing, plain] = [&config, &plain_config].map(|config| Compiler::new(&module, Some(&image), config));
    let keys = Keys::new(archive.files(), &optimizing);
    let mut worker = Worker::new(context, agenda, &optimizing, &plain, &keys)?;
    loop {
        commands += queue.try_iter().map(|command| worker.note(command)).count();
        if !worker.do_due_work() {
            let Some(Ok(command)) = host.send(Event::Done(commands)).then(|| queue.recv()) else { return Ok(()) };
            worker.note(command);
            commands = 1;
        }
    }
}
