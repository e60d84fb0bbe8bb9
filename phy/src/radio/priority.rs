//! Real-time priority for the threads that move a device's samples.

/// Does `work` on a thread that asks for it. Also returns whether it was granted.
pub(super) fn raised<T: Send>(work: impl FnOnce() -> T + Send) -> (bool, T) {
    let outcome = std::thread::scope(|scope| scope.spawn(|| (raise(), work())).join());
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Asks for it for this thread, and so for those that it starts. Returns whether it was granted.
#[cfg(all(feature = "soapy", target_os = "linux"))]
pub(super) fn raise() -> bool {
    use thread_priority::{RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};

    /// Above every ordinary thread, and below the kernel's handlers of USB interrupts.
    const PRIORITY: u8 = 10;

    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::RoundRobin);
    PRIORITY.try_into().is_ok_and(|value| {
        let (thread, priority) = (
            thread_priority::thread_native_id(),
            ThreadPriority::Crossplatform(value),
        );
        thread_priority::set_thread_priority_and_policy(thread, priority, policy).is_ok()
    })
}

#[cfg(not(all(feature = "soapy", target_os = "linux")))]
pub(super) fn raise() -> bool {
    false
}
