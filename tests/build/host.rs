//! A wasmtime host for the world of `plugin/wit/`.

use wasmtime::component::wasm_wave::{from_str, to_string};
use wasmtime::component::{Component, Func, Instance, Linker, Resource, ResourceTable, ResourceType, Val};
use wasmtime::{ResourceLimiter, Result, Store, StoreContextMut};
use wasmtime_wasi::p2::pipe::MemoryOutputPipe;
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

pub struct Bucket(pub String);

pub struct State {
    wasi: WasiCtx,
    table: ResourceTable,
    pub buckets: ResourceTable,
    pub last_line: String,
    pub memory_size: usize,
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

impl ResourceLimiter for State {
    fn memory_growing(&mut self, _: usize, desired: usize, _: Option<usize>) -> Result<bool> {
        self.memory_size = desired;
        Ok(true)
    }

    fn table_growing(&mut self, _: usize, _: usize, _: Option<usize>) -> Result<bool> {
        Ok(true)
    }
}

type Context<'a> = StoreContextMut<'a, State>;

fn define_imports(linker: &mut Linker<State>) -> Result<()> {
    wasmtime_wasi::p2::add_to_linker_sync(linker)?;
    linker.root().func_wrap("log-line", |mut cx: Context, (line,): (String,)| {
        cx.data_mut().last_line = line;
        Ok(())
    })?;

    let mut mirror = linker.instance("rufus:example/mirror@1.0.0")?;
    mirror.func_new("echo", |_, _, arguments, results| {
        results.clone_from_slice(arguments);
        Ok(())
    })?;
    mirror.func_new("draw", |mut cx: Context, _, arguments, _| {
        cx.data_mut().last_line = to_string(&Val::Tuple(arguments.to_vec()))?;
        Ok(())
    })?;

    let mut store = linker.instance("rufus:example/store@1.0.0")?;
    store.resource("other", ResourceType::host::<()>(), |mut cx: Context, rep| {
        Ok(cx.data_mut().buckets.delete(Resource::<()>::new_own(rep))?)
    })?;
    store.func_wrap("[method]bucket.child", |mut cx: Context, (bucket,): (Resource<Bucket>,)| {
        Ok((cx.data_mut().buckets.push_child((), &bucket)?,))
    })?;
    store.resource("bucket", ResourceType::host::<Bucket>(), |mut cx: Context, rep| {
        Ok(cx.data_mut().buckets.delete(Resource::<Bucket>::new_own(rep)).map(drop)?)
    })?;
    store.func_wrap("[constructor]bucket", |mut cx: Context, (name,)| {
        Ok((cx.data_mut().buckets.push(Bucket(name))?,))
    })?;
    store.func_wrap("[method]bucket.get-name", |cx: Context, (bucket,): (Resource<Bucket>,)| {
        Ok((cx.data().buckets.get(&bucket)?.0.clone(),))
    })?;
    store.func_wrap("[method]bucket.rename", |mut cx: Context, (bucket, name): (Resource<Bucket>, String)| {
        let bucket = cx.data_mut().buckets.get_mut(&bucket)?;
        Ok(((!name.is_empty()).then(|| bucket.0 = name).ok_or("no name"),))
    })?;
    store.func_wrap("consume", |mut cx: Context, (bucket, count): (Resource<Bucket>, u8)| {
        Ok((cx.data_mut().buckets.delete(bucket)?.0.repeat(count.into()),))
    })
}

pub struct Host {
    pub store: Store<State>,
    instance: Instance,
    stderr: MemoryOutputPipe,
}

impl Host {
    pub fn new(component: &Component) -> Self {
        let (mut linker, stderr) = (Linker::new(component.engine()), MemoryOutputPipe::new(1 << 16));
        define_imports(&mut linker).unwrap();
        let (wasi, (table, buckets, last_line)) =
            (WasiCtx::builder().stderr(stderr.clone()).build(), Default::default());
        let mut store = Store::new(component.engine(), State { wasi, table, buckets, last_line, memory_size: 0 });
        store.limiter(|state| state);
        let instance = linker.instantiate(&mut store, component).unwrap();
        Self { store, instance, stderr }
    }

    fn function(&mut self, name: &str) -> Func {
        let counting = self.instance.get_export_index(&mut self.store, None, "rufus:example/counting@1.0.0");
        let mut find = |parent| self.instance.get_export_index(&mut self.store, parent, name);
        let index = find(None).or_else(|| find(counting.as_ref())).unwrap();
        self.instance.get_func(&mut self.store, index).unwrap()
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&self.stderr.contents()).into_owned()
    }

    /// A trap gives what the guest has printed.
    pub fn call(&mut self, name: &str, arguments: &[Val]) -> Result<Val, String> {
        let mut result = [Val::Bool(false)];
        match self.function(name).call(&mut self.store, arguments, &mut result) {
            Ok(()) => Ok(result[0].clone()),
            Err(error) => Err(format!("{}{error:?}", self.stderr())),
        }
    }

    /// The value of a function's one parameter, from WAVE.
    pub fn argument(&mut self, name: &str, text: &str) -> Val {
        from_str(&self.function(name).ty(&self.store).params().next().unwrap().1, text).unwrap()
    }

    pub fn call_with(&mut self, name: &str, text: &str) -> String {
        let argument = self.argument(name, text);
        to_string(&self.call(name, &[argument]).unwrap()).unwrap()
    }

    pub fn evaluate(&mut self, code: &str) -> String {
        let Val::String(text) = self.call("evaluate", &[Val::String(code.into())]).unwrap() else { unreachable!() };
        text
    }
}
