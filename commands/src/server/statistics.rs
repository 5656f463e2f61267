//! The sections of `INFO` that `CONFIG RESETSTAT` zeroes.

use tenon_core::command::Info;
use tenon_core::config::{Setting, Shape, Syntax, Words};
use tenon_core::prelude::*;

pub(super) static PERCENTILES: Setting<Percentiles> =
    Setting::new("latency-tracking-info-percentiles", Percentiles, "50 99 99.9")
        .doc("The percentiles that INFO latencystats shows.");

pub(super) struct Percentiles;

impl Syntax for Percentiles {
    type Value = Vec<f64>;

    fn parse(&self, text: &[u8]) -> Result<Vec<f64>, String> {
        let percentile = |word: &String| match word.parse() {
            Ok(percent @ 0.0..=100.0) => Ok(percent),
            Ok(_) => {
                Err("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]".into())
            }
            Err(_) => Err("Invalid latency-tracking-info-percentiles parameters".into()),
        };
        Words.parse(text)?.iter().map(percentile).collect()
    }

    fn format(&self, value: &Vec<f64>) -> Vec<u8> {
        Words.format(&value.iter().map(f64::to_string).collect())
    }

    fn shape(&self) -> Shape {
        Shape::List(1)
    }
}

pub(super) fn totals(cx: &mut Context, info: &mut Info) {
    let (stats, keys) = (&cx.server.stats, cx.db.stats);
    let [commands, bytes_in, bytes_out, from_primary, to_replicas] = stats.rates();
    let kilobytes = |bytes: f64| format!("{:.2}", bytes / 1024.0);
    info.field("total_connections_received", stats.connections)
        .field("total_commands_processed", stats.processed)
        .field("instantaneous_ops_per_sec", commands.round())
        .field("total_net_input_bytes", stats.bytes_in)
        .field("total_net_output_bytes", stats.bytes_out)
        .field("total_net_repl_input_bytes", stats.replication_bytes_in)
        .field("total_net_repl_output_bytes", stats.replication_bytes_out)
        .field("instantaneous_input_kbps", kilobytes(bytes_in))
        .field("instantaneous_output_kbps", kilobytes(bytes_out))
        .field("instantaneous_input_repl_kbps", kilobytes(from_primary))
        .field("instantaneous_output_repl_kbps", kilobytes(to_replicas))
        .field("rejected_connections", stats.rejected_connections)
        .field("expired_subkeys", keys.expired_fields)
        .field("expired_subkeys_active", keys.actively_expired_fields)
        .field("expired_keys", keys.expired)
        .field("expired_keys_active", keys.actively_expired)
        .field("evicted_keys", keys.evicted)
        .field("keyspace_hits", keys.hits)
        .field("keyspace_misses", keys.misses)
        .field("unexpected_error_replies", stats.replay_errors)
        .field("total_error_replies", stats.errors)
        .field("total_reads_processed", stats.reads)
        .field("total_writes_processed", stats.writes)
        .field("client_query_buffer_limit_disconnections", stats.over_input_limit)
        .field("client_output_buffer_limit_disconnections", cx.server.clients.over_output_limit)
        .field("command_panics", stats.panics);
    let [turns, turn_length] = stats.pace();
    info.field("expired_time_cap_reached_count", stats.unfinished_expiry_slices)
        .field("expire_cycle_cpu_milliseconds", stats.expiry_time.as_millis())
        .field("dump_payload_sanitizations", stats.validated_payloads)
        .field("eventloop_cycles", stats.turns)
        .field("eventloop_duration_sum", stats.waking_time.as_micros())
        .field("eventloop_duration_cmd_sum", stats.serving_time.as_micros())
        .field("instantaneous_eventloop_cycles_per_sec", turns.round())
        .field("instantaneous_eventloop_duration_usec", turn_length.round())
        // Expiry does not sample.
        .field("expired_stale_perc", "0.00")
        .zeros(&["latest_fork_usec", "total_forks", "reply_buffer_shrinks", "reply_buffer_expands"])
        .zeros(&["active_defrag_hits", "active_defrag_misses", "active_defrag_key_hits"])
        .zeros(&["active_defrag_key_misses", "total_active_defrag_time", "current_active_defrag_time"])
        .field("io_threaded_reads_processed", stats.reads - stats.threads[0].reads)
        .field("io_threaded_writes_processed", stats.writes - stats.threads[0].writes)
        .field("io_threaded_total_prefetch_batches", stats.prefetch_batches)
        .field("io_threaded_total_prefetch_entries", stats.prefetched_keys);
}

pub(super) fn commands(cx: &mut Context, info: &mut Info) {
    let counted = cx.registry().commands().iter().zip(&cx.server.stats.commands);
    for (command, stats) in counted.filter(|(_, stats)| stats.calls + stats.rejected + stats.failed > 0) {
        let per_call = if stats.calls == 0 { 0.0 } else { stats.nanos as f64 / 1e3 / stats.calls as f64 };
        let figures = format_args!(
            "calls={},usec={},usec_per_call={per_call:.2},rejected_calls={},failed_calls={}",
            stats.calls,
            stats.nanos / 1000,
            stats.rejected,
            stats.failed,
        );
        info.field(format_args!("cmdstat_{}", command.label), figures);
    }
}

pub(super) fn errors(cx: &mut Context, info: &mut Info) {
    for (code, count) in &cx.server.stats.errors_by_code {
        let code = String::from_utf8_lossy(code).replace([':', '#'], "_");
        info.field(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

pub(super) fn latencies(cx: &mut Context, info: &mut Info) {
    let percents = cx.server.settings().get(&PERCENTILES);
    for (command, stats) in cx.registry().commands().iter().zip(&cx.server.stats.commands) {
        let figure =
            |&percent| Some(format!("p{percent}={:.3}", stats.durations.percentile(percent)? as f64 / 1e3));
        let figures: Vec<_> = percents.iter().filter_map(figure).collect();
        if !figures.is_empty() {
            info.field(format_args!("latency_percentiles_usec_{}", command.label), figures.join(","));
        }
    }
}
