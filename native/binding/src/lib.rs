//! The Node addon: a Node-API host for the exports of `native/wire`, and the few exports that only make sense in Node.
//! The build writes the TypeScript types of all exports to `src/runtime/addon-types.ts`.

mod call;
mod exports;
mod machine;
mod memory;
mod pending;
mod remote;

pub use exports::register;

use mimalloc::MiMalloc;
use rateloom_spill::heap::SpillingAllocator;

/// Each task allocates and frees megabytes. The system's allocator would return those pages and fault them in again
/// every time.
#[global_allocator]
static ALLOCATOR: SpillingAllocator<MiMalloc> = SpillingAllocator(MiMalloc);
