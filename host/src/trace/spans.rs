//! Exports a run through OpenTelemetry, as one trace: the run, each life of a member in it, and each call in that.
//!
//! A call's arguments and results stay behind, because they may hold secrets.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use opentelemetry::trace::{Span as _, SpanBuilder, SpanKind, Status, TraceContextExt, TracerProvider};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider, SpanData, SpanExporter};
use parking_lot::Mutex;

use super::event::{Call, Ending};
use super::{Event, EventKind, Observer};
use crate::runtime::run::Outcome;

/// A simulation outruns any collector, so it waits after this many spans, which the default queue holds.
const SPANS_BETWEEN_WAITS: usize = 1024;

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_lowercase()).filter(|value| !value.is_empty())
}

/// The variable that is for traces alone, or else the general one.
fn otlp_variable(suffix: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{suffix}"))
        .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{suffix}")))
}

/// Whether the standard variables name an endpoint or the OTLP exporter, and do not turn it off.
pub(crate) fn are_asked_for() -> bool {
    let is_chosen = match variable("OTEL_TRACES_EXPORTER") {
        Some(exporters) => exporters.split(',').any(|exporter| exporter.trim() == "otlp"),
        None => otlp_variable("ENDPOINT").is_some(),
    };
    is_chosen && variable("OTEL_SDK_DISABLED").is_none_or(|disabled| disabled != "true")
}

pub(crate) struct Spans {
    provider: SdkTracerProvider,
    tracer: SdkTracer,
    tally: Arc<Tally>,
    /// The run's own clock counts from here.
    began: SystemTime,
    is_simulated: bool,
    run: Context,
    /// The lives by their member's name, and the faults by their description.
    open: Mutex<HashMap<Arc<str>, Context>>,
}

impl Spans {
    /// `seed` is `None` for a real run. The error is a warning: a run does not depend on its collector.
    pub fn start(seed: Option<u64>) -> Result<Arc<Spans>, String> {
        if let Some(protocol) = otlp_variable("PROTOCOL").filter(|protocol| protocol != "http/protobuf") {
            return Err(format!("no spans are exported: the OTLP protocol must be `http/protobuf`, not `{protocol}`"));
        }
        // The exporter's HTTP client takes its cryptography only from here. It fails if one is already set.
        #[expect(
            deprecated,
            reason = "ring has no post-quantum key exchange, but builds with no more than a C compiler"
        )]
        drop(tokio_rustls::rustls::crypto::ring::default_provider().install_default());
        let exporter = (opentelemetry_otlp::SpanExporter::builder().with_http().build())
            .map_err(|error| format!("no spans are exported: {error}"))?;
        let tally = Arc::new(Tally::default());
        let provider = SdkTracerProvider::builder()
            .with_resource(resource())
            .with_batch_exporter(Counting { exporter, tally: tally.clone() })
            .build();
        let (tracer, began) = (provider.tracer("envhost"), SystemTime::now());
        let mut spans = Spans {
            provider,
            tracer,
            tally,
            began,
            is_simulated: seed.is_some(),
            run: Context::new(),
            open: Mutex::default(),
        };
        let seed = seed.map(|seed| KeyValue::new("envhost.seed", seed.to_string()));
        spans.run =
            spans.begin(SpanBuilder::from_name("envhost run").with_attributes(seed), Duration::ZERO, &spans.run);
        Ok(Arc::new(spans))
    }

    /// Sends what is left. The error says how many spans the collector did not get.
    pub fn finish(&self, outcome: &Outcome) -> Result<(), String> {
        for (_, unfinished) in self.open.lock().drain() {
            self.end(&unfinished, outcome.elapsed, None);
        }
        self.end(&self.run, outcome.elapsed, (!outcome.succeeded()).then(|| "the run failed".to_owned()));
        let shutdown = self.provider.shutdown().err().map(|error| error.to_string());
        let (made, sent) = (self.tally.made.load(Relaxed), self.tally.sent.load(Relaxed));
        if sent >= made {
            return Ok(());
        }
        let cause = self.tally.error.lock().take().or(shutdown);
        let cause = cause.unwrap_or_else(|| "the queue was full; OTEL_BSP_MAX_QUEUE_SIZE raises its size".to_owned());
        Err(format!("{} of {made} spans were not exported: {cause}", made - sent))
    }

    fn time(&self, at: Duration) -> SystemTime {
        self.began.checked_add(at).unwrap_or(self.began)
    }

    fn begin(&self, span: SpanBuilder, at: Duration, parent: &Context) -> Context {
        let span = span.with_start_time(self.time(at)).start_with_context(&self.tracer, parent);
        let made = span.is_recording().then(|| self.tally.made.fetch_add(1, Relaxed) + 1);
        let must_wait = self.is_simulated && made.is_some_and(|made| made.is_multiple_of(SPANS_BETWEEN_WAITS));
        let has_failed = || self.tally.error.lock().is_some();
        if must_wait
            && !has_failed()
            && let Err(error) = self.provider.force_flush()
        {
            self.tally.error.lock().get_or_insert(error.to_string());
        }
        Context::new().with_span(span)
    }

    fn end(&self, context: &Context, at: Duration, error: Option<String>) {
        context.span().set_status(error.map_or(Status::Unset, Status::error));
        context.span().end_with_timestamp(self.time(at));
    }

    fn open(&self, key: Arc<str>, span: SpanBuilder, at: Duration) {
        let context = self.begin(span, at, &self.run);
        if let Some(overlapped) = self.open.lock().insert(key, context) {
            self.end(&overlapped, at, None);
        }
    }

    fn close(&self, key: &str, at: Duration, error: Option<String>) {
        if let Some(context) = self.open.lock().remove(key) {
            self.end(&context, at, error);
        }
    }

    fn life_of(&self, event: &Event) -> Context {
        self.open.lock().get(&event.instance).unwrap_or(&self.run).clone()
    }

    fn call(&self, event: &Event, call: &Call) {
        let service = call.service.split('@').next().unwrap_or_default();
        let span = SpanBuilder::from_name(format!("{service}#{}", call.function)).with_kind(SpanKind::Client);
        let span = span.with_attributes([
            KeyValue::new("envhost.instance", event.instance.clone()),
            KeyValue::new("envhost.service", call.service.clone()),
            KeyValue::new("envhost.function", call.function.clone()),
            KeyValue::new("envhost.provider", call.provider.clone()),
        ]);
        let error = match &call.result {
            Ok(result) => (result == "err" || result.starts_with("err(")).then(|| "it returned an error".to_owned()),
            Err(trap) => Some(trap.clone()),
        };
        self.end(&self.begin(span, call.began, &self.life_of(event)), event.at, error);
    }
}

impl Observer for Spans {
    fn observe(&self, event: &Event) {
        let (name, at) = (&event.instance, event.at);
        let note = |text: &str, attributes| {
            self.life_of(event).span().add_event_with_timestamp(text.to_owned(), self.time(at), attributes)
        };
        match &event.kind {
            EventKind::Started => {
                let instance = KeyValue::new("envhost.instance", name.clone());
                self.open(name.clone(), SpanBuilder::from_name(name.to_string()).with_attributes([instance]), at);
            }
            EventKind::Ended(ending) => {
                self.close(name, at, (ending.is_failure() || *ending == Ending::Crashed).then(|| ending.summary()))
            }
            EventKind::Call(call) => self.call(event, call),
            EventKind::Fault { description, begins: true } => {
                self.open(description.as_str().into(), SpanBuilder::from_name(format!("fault: {description}")), at)
            }
            EventKind::Fault { description, begins: false } => self.close(description, at, None),
            EventKind::Log { level, message, .. } => note(message, vec![KeyValue::new("level", *level)]),
            EventKind::Notice(text) => note(text, Vec::new()),
            EventKind::Output { .. } | EventKind::Packet(_) | EventKind::Request(_) => {}
        }
    }
}

/// What the variables say, with `envhost` as the service's name unless they give one.
fn resource() -> Resource {
    let detected = Resource::builder().build();
    match detected.get(&"service.name".into()).is_none_or(|name| name.as_str().starts_with("unknown_service")) {
        true => Resource::builder().with_service_name("envhost").build(),
        false => detected,
    }
}

/// The SDK drops spans without a word, so they are counted on both sides of it.
#[derive(Debug, Default)]
struct Tally {
    made: AtomicUsize,
    sent: AtomicUsize,
    error: Mutex<Option<String>>,
}

#[derive(Debug)]
struct Counting {
    exporter: opentelemetry_otlp::SpanExporter,
    tally: Arc<Tally>,
}

impl SpanExporter for Counting {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let size = batch.len();
        let result = self.exporter.export(batch).await;
        match &result {
            Ok(()) => _ = self.tally.sent.fetch_add(size, Relaxed),
            Err(error) => _ = self.tally.error.lock().get_or_insert(error.to_string()),
        }
        result
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.exporter.set_resource(resource);
    }
}
