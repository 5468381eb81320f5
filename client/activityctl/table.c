#include "client/activityctl/table.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include "client/activityctl/options.h"

#define COLUMNS_MAX 12
#define GAP 2
/* A column is never cut to less than this. */
#define CUT_WIDTH_MIN 16

typedef struct Cell {
    Colour colour;
    const char *text;
} Cell;

void table_add(Table *table, Colour colour, const char *text) {
    buffer_put(&table->cells, &(Cell){colour, text[0] ? text : "-"}, sizeof(Cell));
}

static int width_of(const char *text) {
    int width = 0;

    for (; *text; text++)
        width += (*text & 0xc0) != 0x80;
    return width;
}

static const char *cut_to(const char *text, int width) {
    int length = 0;

    if (width_of(text) <= width)
        return text;
    for (int seen = 0; (seen += (text[length] & 0xc0) != 0x80) < width;)
        length++;
    return format("%.*s…", length, text);
}

static void fit_terminal(int *widths, size_t columns) {
    struct winsize size;

    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) < 0 || size.ws_col == 0)
        return;

    int room = size.ws_col;
    for (size_t i = 0; i + 1 < columns; i++)
        room -= widths[i] + GAP;
    if (room < widths[columns - 1])
        widths[columns - 1] = room > CUT_WIDTH_MIN ? room : CUT_WIDTH_MIN;
}

static void print_row(const Table *table, const Cell *row, const int *widths) {
    for (size_t i = 0; table->headings[i]; i++) {
        const char *text = painted(stdout, row[i].colour, cut_to(row[i].text, widths[i]));
        int padding = widths[i] - width_of(row[i].text);
        bool right = table->headings[i][0] == '>', last = !table->headings[i + 1];

        printf("%*s%s%*s%s", right ? padding : 0, "", text, right || last ? 0 : padding, "",
               last ? "\n" : "  ");
    }
}

void table_print(Table *table, const char *if_empty) {
    const Cell *cells = (const Cell *)table->cells.data;
    size_t count = table->cells.size / sizeof(Cell), columns = 0;
    Cell heading[COLUMNS_MAX];
    int widths[COLUMNS_MAX];

    do {
        const char *text = table->headings[columns];

        heading[columns] = (Cell){BOLD, text + (text[0] == '>')};
        widths[columns] = width_of(heading[columns].text);
    } while (table->headings[++columns]);
    for (size_t i = 0; i < count; i++)
        if (width_of(cells[i].text) > widths[i % columns])
            widths[i % columns] = width_of(cells[i].text);
    if (table->fits_terminal)
        fit_terminal(widths, columns);

    if (!options.no_legend && count == 0)
        print_notice("%s", if_empty);
    else if (!options.no_legend)
        print_row(table, heading, widths);
    for (size_t i = 0; i < count; i += columns)
        print_row(table, cells + i, widths);
    buffer_deinit(&table->cells);
}
