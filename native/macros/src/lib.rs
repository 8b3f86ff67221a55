//! One Rust definition gives the code that converts a value and its TypeScript type, so the two cannot disagree.
//! `rateloom_kernels::wire` lists how each type is spelled in JavaScript.

mod derive;
mod export;
mod members;

use proc_macro::TokenStream;
use syn::parse_macro_input;

/// Lets a struct or enum be part of a request.
///
/// - `#[wire(validate)]` on the type passes each value through its `validate(self) -> Result<Self>`.
/// - `#[wire(default)]` on a field lets the caller leave it out.
/// - `#[wire(skip)]` on a field hides it. It gets its default.
#[proc_macro_derive(Decode, attributes(wire))]
pub fn decode(input: TokenStream) -> TokenStream {
    derive::decode(&parse_macro_input!(input)).into()
}

/// Lets a struct, or an enum without data, be part of a result.
#[proc_macro_derive(Encode, attributes(wire))]
pub fn encode(input: TokenStream) -> TokenStream {
    derive::encode(&parse_macro_input!(input)).into()
}

/// Makes a function an export of the addon. Its parameters are the named fields of one request object,
/// except for a `Stop` or an `Env`, which the call brings along.
#[proc_macro_attribute]
pub fn export(_: TokenStream, input: TokenStream) -> TokenStream {
    export::export(&parse_macro_input!(input)).into()
}
