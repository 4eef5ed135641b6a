//! Spreads runs over threads, and hands back their results in order.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::sync::mpsc::sync_channel;

use parking_lot::Mutex;

/// As much as a main thread has, so that what runs there also runs here.
const STACK_BYTES: usize = 8 << 20;

pub(crate) fn all_cores() -> NonZeroUsize {
    std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN)
}

/// Calls `run` for each item on up to `threads` new threads, and `take` with each result on this one.
///
/// Results come in the order of the items, so nothing that `take` does depends on `threads`. Only a
/// bounded number of them wait for a slow one, so memory does not grow with the number of items.
pub(crate) fn sweep<Item, Done: Send>(
    items: impl Iterator<Item = Item> + Send,
    threads: NonZeroUsize,
    run: impl Fn(Item) -> Done + Sync,
    mut take: impl FnMut(Done) -> ControlFlow<()>,
) {
    const MOST_THREADS: usize = 1024;
    let threads = threads.get().min(MOST_THREADS).min(items.size_hint().1.unwrap_or(usize::MAX));
    let items = &Mutex::new(items.fuse());
    let run = &run;
    std::thread::scope(|scope| {
        let (queue, results) = sync_channel((8 * threads).max(128));
        let mut started = 0;
        for _ in 0..threads {
            let queue = queue.clone();
            let claim = move || {
                let mut items = items.lock();
                let (item, (promise, result)) = (items.next()?, sync_channel(1));
                queue.send(result).ok().map(|()| (item, promise))
            };
            let work = move || std::iter::from_fn(claim).for_each(|(item, promise)| drop(promise.send(run(item))));
            let thread = std::thread::Builder::new().name("envhost-sweep".to_owned()).stack_size(STACK_BYTES);
            started += usize::from(thread.spawn_scoped(scope, work).is_ok());
        }
        drop(queue);
        let _stopped = match started {
            0 => items.lock().try_for_each(|item| take(run(item))),
            // A promise is broken only by a panic, which the scope passes on.
            _ => results.into_iter().map_while(|result| result.recv().ok()).try_for_each(take),
        };
    });
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

    use super::*;

    const FOUR: NonZeroUsize = NonZeroUsize::new(4).unwrap();

    #[test]
    fn items_run_together_and_results_come_in_order() {
        let (all_four, mut results) = (Barrier::new(4), Vec::new());
        let run = |item: u32| (all_four.wait(), item).1;
        sweep(0..200, FOUR, run, |item| {
            results.push(item);
            ControlFlow::Continue(())
        });
        assert_eq!(results, Vec::from_iter(0..200));
    }

    #[test]
    fn an_endless_sweep_stops_near_where_it_is_told_to() {
        let runs = AtomicU64::new(0);
        let take = |item| if item == 10 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
        sweep(0u64.., FOUR, |item| (runs.fetch_add(1, SeqCst), item).1, take);
        assert!((11..200).contains(&runs.load(SeqCst)));
    }

    #[test]
    #[should_panic = "a scoped thread panicked"]
    fn a_panic_ends_the_sweep_instead_of_hanging_it() {
        sweep(0u64.., FOUR, |item| assert_ne!(item, 5), ControlFlow::Continue);
    }
}
