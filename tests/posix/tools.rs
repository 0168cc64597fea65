//! Everyday programs.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::FileExt;

use super::*;

/// A tree in `tree` with every kind of file and attribute.
const TREE: &str = r#"
    mkdir -p tree/deep/er tree/empty tree/shared; cd tree
    for size in 0 1 1000 16383 16384 16385 300000; do head -c $size /dev/urandom > deep/$size; done
    ln deep/1000 hard; ln deep/1000 deep/er/hard; ln -s deep/1 soft; ln -s nowhere dangling
    mkfifo fifo; mknod null c 1 3; mknod disk b 259 70000
    truncate -s 9M sparse; echo end >> sparse
    touch "$(printf 'not \xff utf-8')" "$(printf '%0255d' 0)"
    chown 1234:5678 deep/1; chmod 4751 deep/1; chmod 3770 shared; chown -h 7:8 soft
    setfattr -n user.colour -v blue deep/16384; setfattr -n trusted.empty deep
    setfacl -m u:1234:rw,g:5678:r deep/16385; setfacl -d -m u:1234:rwx shared; touch shared/heir
    touch -d '1969-07-20 20:17:40' deep/0; touch -d '2300-01-01 00:00:00.000000001' hard
    cd ..
"#;

/// Defines `describe DIRECTORY`, which prints all that a copy must keep.
const DESCRIBE: &str = r#"
    describe() (
        cd "$1"; export LC_ALL=C
        find . -print0 | sort -z | xargs -0 stat -c '%N %F %a %u %g %h %y %t %T'
        find . -type f -print0 | sort -z | xargs -0 sha256sum
        find . -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex
    )
"#;

#[test]
fn rsync_tar_and_cp_keep_everything() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let tar = "tar --format=posix --xattrs --xattrs-include='*' --acls --numeric-owner";
    sandbox.sh(TREE).ok();
    sandbox
        .sh(&format!(
            "rsync -aHAXS -@-1 tree/ mnt/rsync; cp -a tree mnt/cp
         mkdir mnt/tar; {tar} -C tree -cS . | {tar} -C mnt/tar -xp"
        ))
        .ok();
    let mount = remount(&sandbox, mount);
    sandbox.sh(&format!(
        "{DESCRIBE}
         rsync -aHAX -@-1 mnt/rsync/ back; mkdir untarred; {tar} -C mnt/tar -c . | {tar} -C untarred -xp
         describe tree > expected
         for copy in mnt/rsync mnt/cp mnt/tar back untarred; do describe $copy | diff -a expected -; done
         test -z \"$(rsync -aHAXnci tree/ mnt/rsync)\"
         test $(du -k mnt/cp/sparse | cut -f1) -le 16"
    )).ok();
    finish(&sandbox, mount);
}

#[test]
fn git_works_for_an_ordinary_user() {
    let sandbox = sandbox();
    let mount = sandbox.mount("-o allow_other");
    let as_user = |script: &str| {
        let setup = "cd mnt/home; export HOME=$PWD";
        sandbox
            .sh(&format!(
                "{AS_NOBODY} bash -euo pipefail <<'END'\n{setup}\n{script}\nEND"
            ))
            .ok();
    };
    sandbox
        .sh(concat!(
            "mkdir mnt/home; cp -r '",
            env!("CARGO_MANIFEST_DIR"),
            "/src' mnt/home/work; chown -R nobody mnt/home"
        ))
        .ok();
    as_user(
        "git config --global user.name test; git config --global user.email test@example.com
         cd work; git init -q
         for round in 1 2 3; do echo $round >> lib.rs; git add .; git commit -qm $round; done
         git clone -q . ../linked; git clone -q --no-local . ../packed; git gc -q --prune=now",
    );
    let mount = remount(&sandbox, mount);
    as_user(
        "for repository in work linked packed; do
             git -C $repository fsck --strict; test -z \"$(git -C $repository status --porcelain)\"
             diff -r -x .git work $repository
         done
         rm -rf work linked packed",
    );
    finish(&sandbox, mount);
}

#[test]
fn sqlite_keeps_its_integrity_in_wal_mode() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    sandbox
        .sh(r#"test $(sqlite3 mnt/db 'pragma journal_mode = wal') = wal
           sqlite3 mnt/db 'create table t (n, blob); create index by_blob on t (blob)'
           insert='insert into t select value, randomblob(300) from generate_series(1, 100);'
           for writer in 1 2 3; do
               for round in $(seq 20); do echo "$insert"; done |
                   sqlite3 -bail -cmd '.timeout 600000' mnt/db & writers+=($!)
           done
           for writer in "${writers[@]}"; do wait $writer; done
           sqlite3 mnt/db 'delete from t where n > 50; vacuum'"#)
        .ok();
    let mount = remount(&sandbox, mount);
    let checked = sandbox
        .sh("sqlite3 mnt/db 'pragma integrity_check; select count(*) from t'")
        .ok();
    assert_eq!(checked.stdout, "ok\n3000\n");
    mount.unmount();
}

#[test]
fn eight_writers_read_back_what_they_wrote() {
    const STRIPE: usize = 5000;
    const ROUNDS: usize = 100;
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let open = |name: &str, append| {
        OpenOptions::new()
            .create(true)
            .write(true)
            .append(append)
            .open(mount.join(name))
            .unwrap()
    };
    let piece = |writer: usize, round: usize| noise((round * 8 + writer) as u64, STRIPE);
    let work = |writer: usize| {
        let (mut own, shared, mut log) = (
            open(&writer.to_string(), false),
            open("shared", false),
            open("log", true),
        );
        for round in 0..ROUNDS {
            own.write_all(&piece(writer, round).repeat(4)).unwrap();
            shared
                .write_all_at(
                    &piece(writer, round),
                    ((round * 8 + writer) * STRIPE) as u64,
                )
                .unwrap();
            log.write_all(format!("{writer} {round}\n").as_bytes())
                .unwrap();
            if round % 40 == writer {
                own.sync_all().unwrap();
            }
        }
    };
    std::thread::scope(|scope| (0..8).for_each(|writer| drop(scope.spawn(move || work(writer)))));

    let mount = remount(&sandbox, mount);
    let (shared, log) = (
        fs::read(mount.join("shared")).unwrap(),
        fs::read_to_string(mount.join("log")).unwrap(),
    );
    for writer in 0..8 {
        let pieces: Vec<_> = (0..ROUNDS).map(|round| piece(writer, round)).collect();
        let own = fs::read(mount.join(writer.to_string())).unwrap();
        assert!(
            own.chunks(4 * STRIPE)
                .eq(pieces.iter().map(|piece| piece.repeat(4)))
        );
        assert!(shared.chunks(STRIPE).skip(writer).step_by(8).eq(&pieces));
        let lines = log
            .lines()
            .filter(|line| line.starts_with(&writer.to_string()));
        assert!(lines.eq((0..ROUNDS).map(|round| format!("{writer} {round}"))));
    }
    mount.unmount();
}

#[test]
fn it_serves_as_the_upper_layer_of_overlayfs() {
    let sandbox = sandbox();
    let mount = sandbox.mount("");
    let overlay =
        "mount -t overlay none -o lowerdir=lower,upperdir=mnt/upper,workdir=mnt/work merged";
    sandbox
        .sh(&format!(
            "mkdir -p mnt/upper mnt/work lower/directory merged
         for name in removed moved changed directory/hidden; do echo $name > lower/$name; done
         {overlay}; cd merged
         rm removed; mv moved renamed; echo more >> changed; rm -r directory; mkdir directory
         cd ..; umount merged"
        ))
        .ok();
    let mount = remount(&sandbox, mount);
    let seen = sandbox.sh(&format!(
        "{overlay}; find merged | sort; cat merged/[cr]*; umount merged"
    ));
    let names = "merged\nmerged/changed\nmerged/directory\nmerged/renamed\n";
    assert_eq!(seen.ok().stdout, format!("{names}changed\nmore\nmoved\n"));
    mount.unmount();
}
