//! The promise that every summary keeps.

use serde_json::Value;

/// Checks that each packet sent is delivered, in flight or dropped. Returns how many were sent.
#[track_caller]
pub(crate) fn assert_balanced(summary: &Value) -> u64 {
    let count = |value: &Value| value.as_u64().unwrap();
    let dropped = summary["dropped"].as_object().unwrap().values();
    let kept = [&summary["delivered"], &summary["in_flight"]];
    let found = dropped.chain(kept).map(count).sum();
    assert_eq!(count(&summary["sent"]), found, "{summary}");
    found
}
