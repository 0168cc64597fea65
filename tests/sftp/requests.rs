//! What the server sees of a store that works.

use std::fs;
use std::sync::Arc;

use melfs::store::{Range, Store, StoreOptions};

use crate::objects::{names, noise, owned, read, read_many};
use crate::server::{SFTP_SERVER, Server};
use crate::support::wait_until;

/// The store, on a server that logs its requests in the file `log`.
fn logging(server: &Server) -> Arc<dyn Store> {
    let log = server.machine.path("log");
    let command = format!("exec {SFTP_SERVER} -e -l DEBUG 2>>{}", log.display());
    server.open(&command, StoreOptions::new()).unwrap()
}

/// How many lines of the log have both words.
fn count(server: &Server, request: &str, file: &str) -> usize {
    let log = fs::read_to_string(server.machine.path("log")).unwrap();
    let is_it = |line: &&str| line.contains(request) && line.contains(file);
    log.lines().filter(is_it).count()
}

#[test]
fn an_object_and_its_folder_are_synced_whoever_wrote_it() {
    let server = Server::new();
    let syncs = || ["data/a\"", "data\""].map(|file| count(&server, "fsync \"", file));
    let writer = logging(&server);
    writer.put("data/b", b"x").unwrap();
    let [_, before] = syncs();
    writer.put("data/a", b"x").unwrap();
    writer.sync(&owned(&["data/a"])).unwrap();
    assert_eq!(syncs(), [1, before + 1]);
    let successor = logging(&server);
    successor.sync(&names(&*successor, "data")).unwrap();
    assert!(syncs()[0] == 2 && syncs()[1] > before + 1);
}

#[test]
fn the_ranges_of_a_call_go_out_together_and_unmerged() {
    let (server, data) = (Server::new(), noise(1, 3000));
    logging(&server).put("data/a", &data).unwrap();
    // The server gets the first requests byte by byte. Once `hold` exists, it gets nothing until
    // 300 reads of 29 bytes each have been sent.
    let gate = "while [ ! -e hold ]; do dd bs=1 count=1; done; dd bs=8700 count=1 iflag=fullblock";
    let machine = server.machine.path("");
    let command = format!(
        "cd {}; ({gate}; exec cat) 2>/dev/null | {SFTP_SERVER} -e -l DEBUG 2>log",
        machine.display()
    );
    let store = server.open(&command, StoreOptions::new()).unwrap();
    read(&*store, "data/a", 0, 1).unwrap();
    fs::write(machine.join("hold"), "").unwrap();
    let offsets: Vec<u64> = (0..301).map(|n| n % 300 * 10).collect();
    let ranges = read_many(&*store, "data/a", &offsets, 10).unwrap();
    assert!(ranges[..300].concat() == data);
    assert_eq!(count(&server, ": read \"", "len 10"), 301);
    assert_eq!(count(&server, "open \"", "data/a"), 1);
}

#[test]
fn a_call_may_read_more_objects_than_the_server_can_open() {
    let server = Server::new();
    let command = format!("ulimit -n 32; exec {SFTP_SERVER}");
    let store = server.open(&command, StoreOptions::new()).unwrap();
    let all: Vec<_> = (0..100).map(|n| format!("data/{n}")).collect();
    (all.iter().zip(0..)).for_each(|(name, n)| store.put(name, &[n]).unwrap());
    let read_all = || {
        let mut bytes = [0; 100];
        let range = |(name, into)| Range {
            name,
            offset: 0,
            into,
        };
        let ranges = all.iter().map(String::as_str).zip(bytes.chunks_mut(1));
        store
            .get(&mut ranges.map(range).collect::<Vec<_>>())
            .unwrap();
        assert!(bytes.into_iter().eq(0..100));
    };
    std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(read_all)));
}

#[test]
fn a_deleted_object_gives_its_room_back_though_it_was_open() {
    let server = Server::new();
    let store = logging(&server);
    let before = store.free_space();
    store.put("data/a", &noise(1, 1 << 20)).unwrap();
    read(&*store, "data/a", 0, 1).unwrap();
    assert!(store.free_space() < before);
    store.delete(&owned(&["data/a"])).unwrap();
    assert_eq!(store.free_space(), before);
}

#[test]
fn connections_are_added_under_load_up_to_the_cap_or_the_first_refusal() {
    for (most, allowed, logins) in [(2, 9, 2), (9, 1, 2)] {
        let server = Server::new();
        let log = server.machine.path("log");
        let command = format!(
            "echo login >> {0}; [ $(wc -l < {0}) -le {allowed} ] && exec {SFTP_SERVER}",
            log.display()
        );
        let options = StoreOptions::new().connections(most);
        let store = server.open(&command, options).unwrap();
        store.put("data/a", &noise(1, 4 << 20)).unwrap();
        assert_eq!(count(&server, "login", ""), 1);
        let read_often = || (0..5).for_each(|_| _ = read(&*store, "data/a", 0, 4 << 20).unwrap());
        let load = || std::thread::scope(|scope| (0..6).for_each(|_| _ = scope.spawn(read_often)));
        wait_until("another connection is tried", || {
            load();
            count(&server, "login", "") > 1
        });
        load();
        assert_eq!(count(&server, "login", ""), logins);
    }
}

#[test]
fn foreign_files_links_and_folders_are_not_listed() {
    let server = Server::new();
    let store = logging(&server);
    store.put("data/ours", b"x").unwrap();
    let litter = r"cd disk/*/data; mkdir folder; ln -s ours link; touch .hidden 'a b' $'\xff'";
    server.machine.sh(litter).ok();
    assert_eq!(names(&*store, "data"), ["data/ours"]);
}
