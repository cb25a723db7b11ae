CREATE TABLE `showings` (
	`path` text NOT NULL,
	`digest` text NOT NULL,
	`state` text NOT NULL,
	`at` integer NOT NULL,
	`relay` text NOT NULL,
	`version` integer NOT NULL,
	PRIMARY KEY(`path`, `digest`)
);
