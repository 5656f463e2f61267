//! The steps in the loop's turn, and the hooks through which swapping follows the settings, reports, and holds commands
//! back.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tenon_core::command::service::{Resources, Service, ServiceRegistration, with_state};
use tenon_core::command::{Args, Command, CommandTable, Context, Info, Refusal, Server, Verdict};
use tenon_core::config::{AnySetting, builtin};
use tenon_core::keyspace::Keyspace;
use tenon_core::keyspace::admin::{KeepValues, SwapFile, SwapValues, Whereabouts};
use tenon_core::protocol::Result;

use super::threads::Threads;
use super::{ROOM, Swapper, VALUES, is_behind, needs, settings};

const GROUP: &str = "(swap)";

struct SwapService;

inventory::submit!(ServiceRegistration::of(&SwapService));

impl Service for SwapService {
    /// The others go by the memory that it frees.
    fn rank(&self) -> i32 {
        i32::MIN
    }

    fn start(&self, server: &mut Server, Resources { waker, .. }: Resources) {
        if *server.settings().get(&settings::VM_ENABLED) {
            server.services.insert(Swapper::new(Threads::new(waker)));
        }
    }

    fn advance(&self, cx: &mut Context<'_>) -> io::Result<Option<Duration>> {
        Ok(if cx.db.swap_state().is_some() { with_state(cx, Swapper::advance).flatten() } else { None })
    }

    fn is_behind(&self, db: &Keyspace, _: &Server) -> bool {
        is_behind(db)
    }
}

impl CommandTable for SwapService {
    fn group(&self) -> &'static str {
        GROUP
    }

    fn commands(&self) -> Vec<Command> {
        Vec::new()
    }

    /// Values are fetched only for a command that no other module refuses, holds back or queues.
    fn priority(&self) -> i32 {
        i32::MAX
    }

    fn settings(&self) -> Vec<&'static dyn AnySetting> {
        settings::ALL.into()
    }

    fn configure(&self, cx: &mut Context<'_>) -> std::result::Result<(), Refusal> {
        if cx.db.swap_state().is_none() {
            with_state(cx, Swapper::open).transpose()?;
        }
        let settings = cx.server.settings();
        if let Some(swap) = cx.db.swap_state_mut() {
            let limit = *settings.get(&settings::VM_MAX_MEMORY);
            if std::mem::replace(&mut swap.limit, limit) != limit {
                swap.ceiling = usize::MAX;
            }
            swap.file
                .set_max_pages(Some(*settings.get(&settings::VM_PAGES) as u64).filter(|&pages| pages > 0));
        }
        Ok(())
    }

    fn info(&self, cx: &mut Context<'_>, info: &mut Info) {
        let Some(info) = info.section("VM") else { return };
        info.field("vm_enabled", u8::from(cx.db.swap_state().is_some()));
        let waiting_for = |signal| cx.server.waiting_count(signal);
        let (readers, writers) = (waiting_for(VALUES), waiting_for(ROOM));
        let page_size = *cx.server.settings().get(&settings::VM_PAGE_SIZE);
        let Some((swap, swapper)) = cx.db.swap_state().zip(cx.server.services.get_mut::<Swapper>()) else {
            return;
        };
        info.size("vm_max_memory", swap.limit)
            .field("vm_swapped_keys", cx.db.swapped_keys())
            .field("vm_page_size", page_size)
            .field("vm_used_pages", swap.file.used_pages())
            .field("vm_file_bytes", swap.file.size())
            .field("vm_leaving_bytes", swap.leaving)
            .field("vm_last_write_status", if swap.has_failed { "err" } else { "ok" })
            .field("vm_io_threads", swapper.threads.count())
            .field("vm_parked_readers", readers)
            .field("vm_parked_writers", writers)
            .field("vm_parked_commands", swapper.blocked_commands)
            .field("vm_blocking_reads", swap.blocking_reads);
        for (name, traffic) in [("read", &swap.file.reads), ("write", &swap.file.writes)] {
            info.field(format_args!("vm_{name}s"), traffic.records.load(Relaxed))
                .field(format_args!("vm_{name}_bytes"), traffic.bytes.load(Relaxed))
                .field(format_args!("vm_{name}_errors"), traffic.failures.load(Relaxed));
        }
    }

    fn reset_stats(&self, cx: &mut Context<'_>) {
        if let Some((swap, swapper)) = cx.db.swap_state_mut().zip(cx.server.services.get_mut::<Swapper>()) {
            (swapper.blocked_commands, swap.blocking_reads) = (0, 0);
            swap.file.reads.reset();
            swap.file.writes.reset();
        }
    }

    fn before_command(&self, cx: &mut Context<'_>, command: &Command, args: Args<'_>) -> Result<Verdict> {
        with_state(cx, |swapper: &mut Swapper, cx| swapper.admit(cx, command, &args))
            .unwrap_or(Ok(Verdict::Pass))
    }
}

impl Swapper {
    /// Creates the file and starts the threads.
    fn open(&mut self, cx: &mut Context<'_>) -> std::result::Result<(), Refusal> {
        let settings = cx.server.settings();
        let path = settings.get(&builtin::DIR).join(settings.get(&settings::VM_SWAP_FILE));
        let file =
            SwapFile::create(&path, *settings.get(&settings::VM_PAGE_SIZE)).map_err(|error| Refusal {
                setting: &settings::VM_SWAP_FILE,
                reason: format!("can't swap to {path:?}: {error}; choose another vm-swap-file"),
            })?;
        self.threads.start(*settings.get(&settings::VM_MAX_THREADS)).map_err(|error| Refusal {
            setting: &settings::VM_MAX_THREADS,
            reason: format!("can't start that many threads: {error}"),
        })?;
        tracing::info!("Swapping to {path:?}");
        cx.db.start_swapping(file);
        cx.intercept_all(GROUP, true);
        Ok(())
    }

    /// Lets a command run once the values that it names are in memory, so that a failed read changes nothing.
    fn admit(&mut self, cx: &mut Context<'_>, command: &Command, args: &Args<'_>) -> Result<Verdict> {
        // A blocking command that has been woken would lose its place in line.
        let can_wait = cx.can_block() && !cx.is_resumed();
        if can_wait && cx.effective_flags(command, args).may_grow() && is_behind(cx.db) {
            self.has_waiting_writers = true;
            return cx.throttle(ROOM);
        }
        let request = self.requests.get_mut(&cx.client.id);
        let has_request = request.is_some();
        // What is still swapped after a command has waited is unreadable, or has come under the key meanwhile.
        let has_waited = request.is_some_and(|request| std::mem::take(&mut request.is_for_next_command));
        let (mut must_wait, mut outcome) = (false, Ok(Verdict::Pass));
        needs::of_command(cx.registry(), cx.client, cx.db, (command, args), |db, key| {
            match db.whereabouts(key) {
                Whereabouts::Memory if !has_request => db.note_used_again(key),
                Whereabouts::Disk if can_wait && !has_waited => must_wait = true,
                Whereabouts::Disk if outcome.is_ok() => outcome = db.swap_in(key).map(|()| Verdict::Pass),
                _ => {}
            }
        });
        if must_wait {
            self.blocked_commands += 1;
            self.queue.push_back(cx.client.id);
            return cx.throttle(VALUES);
        }
        outcome
    }
}
