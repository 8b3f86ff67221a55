//! `Decode` and `Encode` for structs and enums.

use crate::members::{Member, camel_case, declare_object, doc, has_option, key};
use proc_macro2::TokenStream;
use quote::quote;
use syn::{Data, DataEnum, DeriveInput, Fields, Variant};

/// The data of a variant with unnamed fields: the one field, or a tuple of several.
fn payload_type(variant: &Variant) -> TokenStream {
    let kinds = variant.fields.iter().map(|field| &field.ty);
    if variant.fields.len() == 1 { quote!(#(#kinds)*) } else { quote!((#(#kinds),*)) }
}

fn declare_variant(variant: &Variant, direction: &TokenStream) -> TokenStream {
    let name = camel_case(&variant.ident);
    let payload = match &variant.fields {
        Fields::Unit => return quote!(format!("\"{}\"", #name)),
        Fields::Named(_) => declare_object(&Member::all(&variant.fields), direction),
        Fields::Unnamed(_) => {
            let kind = payload_type(variant);
            quote!(<#kind as wire::#direction>::declare(types))
        }
    };
    quote!(format!("{{ {}: {} }}", #name, #payload))
}

/// A variant of a `#[wire(tagged)]` enum is one object: its name as `kind`, and its fields.
fn declare_tagged_variant(variant: &Variant, direction: &TokenStream) -> TokenStream {
    let tag = format!("{{ kind: \"{}\" }}", camel_case(&variant.ident));
    let fields = declare_object(&Member::all(&variant.fields), direction);
    if variant.fields.is_empty() { quote!(String::from(#tag)) } else { quote!(format!("({} & {})", #tag, #fields)) }
}

fn encode_tagged_variant(Variant { ident, fields, .. }: &Variant) -> TokenStream {
    let tag = camel_case(ident);
    let names: Vec<_> = Member::all(fields).into_iter().map(|member| member.name).collect();
    let keys = names.iter().map(|name| key(name));
    quote!(Self::#ident { #(#names),* } => sink.object(&[
        (c"kind", wire::Encode::encode(String::from(#tag), sink)?),
        #((#keys, wire::Encode::encode(#names, sink)?)),*
    ]))
}

/// The trait's `declare` method.
fn declare(input: &DeriveInput, direction: &TokenStream) -> TokenStream {
    let (name, doc) = (input.ident.to_string(), doc(&input.attrs));
    let definition = match &input.data {
        Data::Struct(data) => declare_object(&Member::all(&data.fields), direction),
        Data::Enum(data) => {
            let declare = if has_option(&input.attrs, "tagged") { declare_tagged_variant } else { declare_variant };
            let variants = data.variants.iter().map(|variant| declare(variant, direction));
            quote!([#(#variants),*].join(" | "))
        }
        Data::Union(_) => panic!("a union cannot cross to JavaScript"),
    };
    quote! {
        fn declare(types: &mut wire::Declarations) -> String {
            types.define(module_path!(), #name, #doc, |types| #definition)
        }
    }
}

fn decode_fields(path: &TokenStream, fields: &Fields) -> TokenStream {
    let members = Member::all(fields);
    let names = members.iter().map(|member| member.name);
    let values = members.iter().map(Member::decode);
    quote!(#path { #(#names: #values),* })
}

/// Statements that return the variant if `handle` holds it.
fn decode_variant(variant: &Variant) -> TokenStream {
    let (ident, name, key) = (&variant.ident, camel_case(&variant.ident), key(&variant.ident));
    let value = match &variant.fields {
        Fields::Unit => return quote!(if tag.as_deref() == Some(#name) { return Ok(Self::#ident); }),
        Fields::Named(_) => decode_fields(&quote!(Self::#ident), &variant.fields),
        Fields::Unnamed(fields) if fields.unnamed.len() == 1 => {
            quote!(Self::#ident(wire::Decode::decode(source, handle)?))
        }
        Fields::Unnamed(fields) => {
            let (kind, places) = (payload_type(variant), (0..fields.unnamed.len()).map(syn::Index::from));
            quote!({
                let parts: #kind = wire::Decode::decode(source, handle)?;
                Self::#ident(#(parts.#places),*)
            })
        }
    };
    quote!(if tag.is_none() && let Some(handle) = wire::present(source, handle, #key)? { return Ok(#value); })
}

fn decode_enum(data: &DataEnum) -> TokenStream {
    let variants = data.variants.iter().map(decode_variant);
    let names: Vec<_> = data.variants.iter().map(|variant| camel_case(&variant.ident)).collect();
    let expected = format!("one of {}", names.join(", "));
    quote! {
        let tag = wire::variant_tag(source, handle, #expected)?;
        #(#variants)*
        Err(wire::expected(#expected))
    }
}

pub fn decode(input: &DeriveInput) -> TokenStream {
    let (name, generics) = (&input.ident, &input.generics);
    let body = match &input.data {
        Data::Enum(data) => decode_enum(data),
        Data::Struct(data) => {
            let value = decode_fields(&quote!(Self), &data.fields);
            if has_option(&input.attrs, "validate") { quote!(#value.validate()) } else { quote!(Ok(#value)) }
        }
        Data::Union(_) => panic!("a union cannot cross to JavaScript"),
    };
    let declare = declare(input, &quote!(Decode));
    // A type that borrows from the request calls its lifetime 'a.
    quote! {
        const _: () = {
            use ::rateloom_kernels::wire;
            impl<'a> wire::Decode<'a> for #name #generics {
                fn decode(source: &dyn wire::Source<'a>, handle: wire::Handle) -> ::rateloom_kernels::Result<Self> {
                    #body
                }
                #declare
            }
        };
    }
}

pub fn encode(input: &DeriveInput) -> TokenStream {
    let name = &input.ident;
    let body = match &input.data {
        Data::Struct(data) => {
            let properties = Member::all(&data.fields).into_iter().map(|Member { name, .. }| {
                let key = key(name);
                quote!((#key, wire::Encode::encode(self.#name, sink)?))
            });
            quote!(sink.object(&[#(#properties),*]))
        }
        Data::Enum(data) if has_option(&input.attrs, "tagged") => {
            let arms = data.variants.iter().map(encode_tagged_variant);
            quote!(match self { #(#arms),* })
        }
        Data::Enum(data) => {
            let arms = data.variants.iter().map(|Variant { ident, .. }| {
                let text = camel_case(ident);
                quote!(Self::#ident => #text)
            });
            quote!(wire::Encode::encode(String::from(match self { #(#arms),* }), sink))
        }
        Data::Union(_) => panic!("a union cannot cross to JavaScript"),
    };
    let declare = declare(input, &quote!(Encode));
    quote! {
        const _: () = {
            use ::rateloom_kernels::wire;
            impl wire::Encode for #name {
                fn encode(self, sink: &dyn wire::Sink) -> ::rateloom_kernels::Result<wire::Handle> {
                    #body
                }
                #declare
            }
        };
    }
}
