/*
 * A library to preload into a server, which keeps an image of each file as of its last
 * sync: what a disk would be sure to hold after a loss of power. See disk.py.
 *
 * The images are in the folder that PFO_SYNCED_IMAGES names, under their files' inode
 * numbers, so they follow a rename. Nothing reaches the real disk any sooner.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

static void
require(bool done, const char *what)
{
	if (!done)
	{
		perror(what);
		abort();
	}
}

/* In place, so that a process that dies here leaves a sync that is partly done. */
static void
copy_over(int source, int image)
{
	static char block[65536];
	off_t size = 0;
	ssize_t length;

	while ((length = read(source, block, sizeof(block))) > 0)
	{
		require(write(image, block, length) == length, "writing an image");
		size += length;
	}
	require(length == 0, "reading a synced file");
	require(ftruncate(image, size) == 0, "ending an image");
}

int
fsync(int fd)
{
	const char *folder = getenv("PFO_SYNCED_IMAGES");
	char file[32];
	char path[PATH_MAX];
	struct stat status;
	int source;
	int image;

	require(folder != NULL, "PFO_SYNCED_IMAGES");
	if (fstat(fd, &status) != 0)
		return -1;
	if (!S_ISREG(status.st_mode))
		return 0;
	snprintf(file, sizeof(file), "/proc/self/fd/%d", fd);

	/* While this link lasts, no later file gets the number, and with it the image. */
	snprintf(path, sizeof(path), "%s/%ju.link", folder, (uintmax_t) status.st_ino);
	if (linkat(AT_FDCWD, file, AT_FDCWD, path, AT_SYMLINK_FOLLOW) != 0 && errno != EEXIST)
	{
		require(errno == ENOENT, path);
		return 0; /* the file has been removed */
	}

	snprintf(path, sizeof(path), "%s/%ju", folder, (uintmax_t) status.st_ino);
	image = open(path, O_WRONLY | O_CREAT, S_IRUSR | S_IWUSR);
	require(image >= 0, path);
	/* An earlier sync must not overwrite a later one. */
	while (flock(image, LOCK_EX) != 0)
		require(errno == EINTR, path);

	/* The server's own descriptor may be for writing only. */
	source = open(file, O_RDONLY);
	require(source >= 0, file);
	copy_over(source, image);
	close(source);
	close(image);
	return 0;
}

int
fdatasync(int fildes)
{
	return fsync(fildes);
}
