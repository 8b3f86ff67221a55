//! Exports that talk to HTTP servers and to HDFS. Messages call a URL `name`, since it may hold a secret.

use crate::pending::{Pending, start};
use napi::Env;
use rateloom_kernels::Result;
use rateloom_kernels::wire::expected;
use rateloom_macros::export;
use rateloom_storage::hdfs::{self, Draft, HdfsEntry};
use rateloom_storage::http::{self, HttpReply, HttpRequest, Probe};
use rateloom_storage::locked;
use std::collections::BTreeMap;
use std::sync::Mutex;

#[export]
fn probe_url(url: String, name: String, env: Env) -> Result<Pending<Probe>> {
    start(env, http::probe(url, name))
}

#[export]
fn fetch_text(url: String, name: String, env: Env) -> Result<Pending<String>> {
    start(env, http::text(url, name))
}

/// What the server has said that each running download will come to, by the path that it goes to.
static DOWNLOAD_SIZES: Mutex<BTreeMap<String, Option<u64>>> = Mutex::new(BTreeMap::new());

struct Download(String);

impl Drop for Download {
    fn drop(&mut self) {
        locked(&DOWNLOAD_SIZES).remove(&self.0);
    }
}

#[export]
fn download_url(url: String, name: String, out: String, env: Env) -> Result<Pending<()>> {
    let own = Download(out.clone());
    let on_size = move |size| {
        let Download(out) = &own;
        locked(&DOWNLOAD_SIZES).insert(out.clone(), size);
    };
    start(env, http::download(url, name, out, on_size))
}

#[export]
fn download_size(out: String) -> Option<u64> {
    locked(&DOWNLOAD_SIZES).get(&out).copied().flatten()
}

#[export]
fn exchange_http(request: HttpRequest, name: String, env: Env) -> Result<Pending<HttpReply>> {
    start(env, http::exchange(request, name))
}

#[export]
fn hdfs_status(url: String, env: Env) -> Result<Pending<Option<HdfsEntry>>> {
    start(env, hdfs::status(url))
}

#[export]
fn hdfs_list(url: String, env: Env) -> Result<Pending<Vec<HdfsEntry>>> {
    start(env, hdfs::list(url))
}

/// The drafts that no call is using, by their URLs.
static DRAFTS: Mutex<BTreeMap<String, Draft>> = Mutex::new(BTreeMap::new());

fn take_draft(url: &str) -> Result<Draft> {
    locked(&DRAFTS).remove(url).ok_or_else(|| expected("a draft that is open"))
}

/// Starts a file at `draft` that is to become `target`.
#[export]
fn hdfs_create(draft: String, target: String, env: Env) -> Result<Pending<()>> {
    start(env, async move {
        let made = Draft::create(draft.clone(), target).await?;
        locked(&DRAFTS).insert(draft, made);
        Ok(())
    })
}

#[export]
fn hdfs_write(draft: String, bytes: &[u8], env: Env) -> Result<Pending<()>> {
    let (mut own, bytes) = (take_draft(&draft)?, bytes.to_vec());
    start(env, async move {
        own.write(bytes).await?;
        locked(&DRAFTS).insert(draft, own);
        Ok(())
    })
}

#[export]
fn hdfs_commit(draft: String, env: Env) -> Result<Pending<()>> {
    let mut own = take_draft(&draft)?;
    start(env, async move { own.commit().await })
}

/// Removes a file, or gives up a draft.
#[export]
fn hdfs_remove(url: String, env: Env) -> Result<Pending<()>> {
    start(env, async move {
        drop(take_draft(&url));
        hdfs::remove(url).await
    })
}
